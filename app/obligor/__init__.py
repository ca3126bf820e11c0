"""Credit scoring: `train` a model or `load` one, then call its `score` or `score_frame`."""

import lazy_loader

# The names in `__init__.pyi` load on first use, so that `obligor --help` waits for no NumPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
