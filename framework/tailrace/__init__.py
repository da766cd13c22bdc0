"""Tailrace: what it costs an energy planner to be safer, and how much safer they get.

`run` a study, open a `Store`, or write a plugin. `__init__.pyi` lists the public names. Each is imported when
it is first used, so that `--help` and queries load no numerical library that they do not need.
"""

import lazy_loader

from tailrace._cache import ensure_a_cache as _ensure_a_cache

_ensure_a_cache()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
