from obligor.families.calibration import Calibration

__all__ = ["Calibration"]
