"""Applies type 59-FKP to a base's GPS observations, for a receiver that cannot do so itself."""

from caster.transform.fkp.applier import FkpApplier
from caster.transform.fkp.model import Errors, distance_errors

__all__ = ["Errors", "FkpApplier", "distance_errors"]
