"""The DSGE-VAR of Del Negro and Schorfheide (2004, 2005): a VAR whose prior is the model."""

from tinbergen.models.targets.dsge_var.specification import DsgeVar, target_from_settings
from tinbergen.models.targets.dsge_var.target import DsgeVarTarget

__all__ = ["DsgeVar", "DsgeVarTarget", "target_from_settings"]
