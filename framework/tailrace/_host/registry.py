"""Loading plugins, and finding their components by name."""

import inspect
import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path, PurePath
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

import pluggy

from tailrace._errors import StudyError, suggest
from tailrace._host import hooks
from tailrace._host.component import Component, find_all
from tailrace._host.loose import load_file
from tailrace._host.source import named_files, source_hash

if TYPE_CHECKING:
    from tailrace._host.reach import Reach

_Kind = TypeVar("_Kind", bound=Component)


@dataclass(frozen=True)
class Offer:
    """A component, and the package that it came from."""

    component: type[Component]
    package: str
    version: str
    source_hash: str

    @cached_property
    def reach(self) -> "Reach | None":
        """What the component's code reaches, computed on first use. None for built-ins, which read only settings."""
        if self.package == "tailrace" and self.version:
            return None
        from tailrace._host.reach import reach

        return reach(self.component)

    def identity(self) -> dict[str, Any]:
        """The component's entry in a run's provenance. Unhashable state gets a random value, which prevents reuse."""
        entry = {"package": self.package, "version": self.version, "source": self.source_hash}
        if self.reach is None:
            return entry
        if self.reach.unhashable:
            return entry | {"state": self._unique, "unhashable": " and ".join(self.reach.unhashable)}
        return entry | {"state": self.reach.state_hash}

    def named_files(self, component: Component) -> dict[str, str]:
        """The hashes of the files that the component's code or settings name, and that it may open directly."""
        if self.reach is None:
            return {}
        settings = (str(text) for kind in (str, PurePath) for _, text in find_all(component, kind))
        return self._files_in_code | named_files(settings, self.component)

    @cached_property
    def _files_in_code(self) -> dict[str, str]:
        return named_files(self.reach.texts if self.reach else (), self.component)

    @cached_property
    def _unique(self) -> str:
        return uuid.uuid4().hex


class Registry:
    """The components of every installed plugin, and of any `extra` ones: modules, classes or Python files.

    An installed plugin that fails to load is listed in `broken`, and does not affect the others.
    """

    def __init__(self, extra: Iterable[object] = ()) -> None:
        self.offers: list[Offer] = []
        self.broken: list[str] = []
        self.loose_modules: list[ModuleType] = []
        self._files: set[Path] = set()
        for entry in sorted(entry_points(group="tailrace"), key=lambda entry: entry.value):
            package, version = (entry.dist.name, entry.dist.version) if entry.dist else (entry.module, "")
            try:
                self._add(entry.load(), package, version)
            except (Exception, SystemExit) as error:
                self.broken.append(
                    f"The plugin {entry.value} of {package} failed to load: {type(error).__name__}: {error}"
                )
        for plugin in [extra] if isinstance(extra, str) else extra:
            if isinstance(plugin, str | os.PathLike):
                self.add_file(Path(plugin), Path(plugin).name)
            else:
                self._add_uninstalled(plugin, getattr(plugin, "__name__", type(plugin).__name__))

    def as_file(self, value: object) -> tuple[str, bytes] | None:
        """The extension and content of a Python object as a file, from the first component that can convert it."""
        return next(filter(None, (offer.component.as_file(value) for offer in self.offers)), None)

    def add_file(self, path: Path, name: str) -> None:
        """Execute a Python file and register its components, with `name` as their package, unless that is done."""
        if path.resolve() in self._files:
            return
        self._files.add(path.resolve())
        loose = load_file(path)
        self.loose_modules += loose.modules
        self._add_uninstalled(loose.module, name, loose.source_hash)

    def _add_uninstalled(self, plugin: object, name: str, more_source: str = "") -> None:
        try:
            self._add(plugin, name, "", more_source)
        except (TypeError, pluggy.PluginValidationError) as error:
            raise StudyError(f"The plugin {name} failed to load: {error}") from error

    def _add(self, plugin: object, package: str, version: str, more_source: str = "") -> None:
        # One manager for each plugin ties its components to its package, and isolates its failures.
        manager = pluggy.PluginManager("tailrace")
        manager.add_hookspecs(hooks)
        manager.register(plugin)
        manager.check_pending()
        if not manager.get_hookcallers(plugin):
            manager.register(_implied_hooks(plugin))
        components = [component for contract in hooks.CONTRACTS for component in _offered(manager, contract)]
        for component in components:
            if all(offer.component is not component for offer in self.offers):
                self.offers.append(Offer(component, package, version, source_hash(component) + more_source))
        taken = {(each.component.kind, each.component.name) for each in self.offers if not _gives_way(each)}
        self.offers = [
            each
            for each in self.offers
            if not (_gives_way(each) and (each.component.kind, each.component.name) in taken)
        ]

    def all(self, contract: type[_Kind]) -> list[type[_Kind]]:
        return [offer.component for offer in self.offers if issubclass(offer.component, contract)]

    def find(self, contract: type[_Kind], name: str) -> type[_Kind]:
        self.refuse_clash(contract.kind, name)
        for component in self.all(contract):
            if component.name == name:
                return component
        hint = suggest(name, (component.name for component in self.all(contract)))
        if kinds := [offer.component.kind for offer in self.offers if offer.component.name == name]:
            hint = f"That is the name of a component of the kind {kinds[0]!r}. {hint}"
        raise StudyError(" ".join([f"there is no {contract.kind} {name!r}.", hint, *self.broken]))

    def refuse_clash(self, kind: str, name: str) -> None:
        packages = [
            offer.package for offer in self.offers if (offer.component.kind, offer.component.name) == (kind, name)
        ]
        if len(packages) > 1:
            raise StudyError(
                f"the {kind} {name!r} is offered by both {' and '.join(packages)}. Uninstall or rename one."
            )

    def offer(self, component: Component) -> Offer:
        return next(offer for offer in self.offers if offer.component is type(component))


def _gives_way(offer: Offer) -> bool:
    """Whether the class itself sets `gives_way`. An inherited value does not count."""
    return bool(vars(offer.component).get("gives_way"))


def missing_members(component: type[Component], contract: type[Component]) -> list[str]:
    """The class variables and abstract methods of the contract that the component does not define."""
    unset = [name for name in contract.__class_vars__ if not hasattr(component, name)]
    return sorted([*unset, *component.__abstractmethods__])


def _implied_hooks(plugin: object) -> object:
    """Hooks for a plugin that declares none: a component class, or a module of them.

    A module offers every component that it defines, except base classes that set no `name`.
    """
    members = [plugin] if inspect.isclass(plugin) else list(getattr(plugin, "__dict__", {}).values())
    module_name = getattr(plugin, "__module__" if inspect.isclass(plugin) else "__name__", "")
    defined = [
        each
        for each in members
        if inspect.isclass(each) and issubclass(each, Component) and f"{each.__module__}.".startswith(f"{module_name}.")
    ]
    offered = [
        each
        for each in defined
        if "name" in vars(each) or not any(other is not each and issubclass(other, each) for other in defined)
    ]
    if not offered:
        raise TypeError("it has no hook, and defines no component such as a subclass of tailrace.System")

    def hook(contract: type[Component]) -> object:
        return hooks.hookimpl(lambda: [each for each in offered if issubclass(each, contract)])

    return SimpleNamespace(**{name: hook(contract) for contract, name in hooks.CONTRACTS.items()})


def _offered(manager: pluggy.PluginManager, contract: type[Component]) -> Iterator[type[Component]]:
    hook = hooks.CONTRACTS[contract]
    for components in getattr(manager.hook, hook)():
        if inspect.isclass(components):
            raise TypeError(f"{hook} must return a list of classes: [{components.__name__}]")
        for component in components:
            if not (inspect.isclass(component) and issubclass(component, contract)):
                raise TypeError(f"{hook} must return subclasses of tailrace.{contract.__name__}, not {component!r}")
            if missing := missing_members(component, contract):
                raise TypeError(f"{component.__name__} does not define {', '.join(missing)}")
            yield component
