"""Loading a plugin from a Python file that is not installed."""

import hashlib
import re
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from tailrace._errors import StudyError, suggest

# Sibling modules that the last plugin file imported. They are unloaded before each load, so that edits take effect.
_siblings: set[str] = set()


@dataclass(frozen=True)
class LooseFile:
    """A plugin file's `module`, the `modules` to send to workers (it and its siblings), and a hash of their source."""

    module: ModuleType
    modules: tuple[ModuleType, ...]
    source_hash: str


def load_file(path: Path) -> LooseFile:
    """Execute a plugin file, which may import modules from the same folder while it loads."""
    if not path.is_file():
        raise StudyError(
            f"there is no plugin file {path}. {suggest(path.name, (other.name for other in path.parent.glob('*.py')))}"
        )
    path = path.resolve()
    for name in _siblings:
        sys.modules.pop(name, None)
    _siblings.clear()
    # The prefix stops a file called random.py from shadowing the standard library's module.
    module = ModuleType("_tailrace_file_" + re.sub(r"\W", "_", path.stem))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.append(str(path.parent))
    # Cached bytecode is validated by file size and mtime in whole seconds, so it can miss a quick edit.
    sys.dont_write_bytecode = True
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise StudyError(_describe_failure(path, error)) from error
    finally:
        if sys.path[-1] == str(path.parent):
            sys.path.pop()
        sys.dont_write_bytecode = wrote_bytecode
        _siblings.update(name for name in sys.modules.keys() - before if _is_sibling(name, path.parent))
    modules = (module, *(sys.modules[name] for name in sorted(_siblings)))
    sources = b"".join(hashlib.sha256(Path(str(each.__file__)).read_bytes()).digest() for each in modules)
    return LooseFile(module, modules, hashlib.sha256(sources).hexdigest())


def _is_sibling(name: str, folder: Path) -> bool:
    """Whether a module was imported directly from `folder`, and not from a virtual environment inside it."""
    file, top = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
    return bool(file) and (Path(str(file)) == folder / f"{top}.py" or Path(str(file)).is_relative_to(folder / top))


def _describe_failure(path: Path, error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"{Path(error.filename or path).name}, line {error.lineno}: {error.msg}"
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    where = f"{path.name}, line {lines[-1]}" if lines else path.name
    return f"{where}: {type(error).__name__}: {str(error).partition(chr(10))[0]}"
