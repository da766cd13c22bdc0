"""Creating a plugin package from the templates in this folder."""

import re
from importlib.metadata import version
from pathlib import Path
from string import Template

from tailrace._errors import StudyError

_EXAMPLES = {
    "mdp": {"system": "Battery", "process": 'tailrace.testing.example_regimes(mean=18, unit="GW")'},
    "staged": {"system": "Dam", "process": "tailrace.testing.example_stages(inflow=1000)"},
}


def write_package(folder: Path, form: str, taken: set[str]) -> None:
    """Write a package whose system is named after `folder`. `taken` holds the names of the installed systems."""
    name = re.sub(r"[^a-z0-9]+", "-", folder.resolve().name.lower()).strip("-").removeprefix("tailrace-")
    if not name or name in taken:
        cause = f"there is already a system called {name!r}" if name else "it has no Latin letter or digit"
        raise StudyError(f"{folder}: the system is named after the folder, and {cause}. Choose another.")
    # The prefix and suffix stop a folder called json or store from shadowing the module json or tailrace_store.
    package = f"tailrace_{name.replace('-', '_')}_plugin"
    values = {"name": name, "package": package, "distribution": f"tailrace-{name}", "version": version("tailrace")}
    sources = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        "study.toml": f"{form}/study.toml",
        f"src/{package}/system.py": f"{form}/system.py",
        "tests/test_system.py": "test_system.py",
    }
    try:
        if folder.exists() and (not folder.is_dir() or any(not path.name.startswith(".") for path in folder.iterdir())):
            raise StudyError(f"{folder}: this exists and is not an empty folder. Nothing was written.")
        for target, source in sources.items():
            text = Template((Path(__file__).parent / f"{source}.txt").read_text("utf-8")).substitute(
                values | _EXAMPLES[form]
            )
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            (folder / target).write_text(text, "utf-8")
        (folder / "src" / package / "__init__.py").touch()
    except OSError as error:
        raise StudyError(f"{folder}: this cannot be written: {error.strerror}") from None
