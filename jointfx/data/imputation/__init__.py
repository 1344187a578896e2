"""Multiple imputation by chained equations, within each arm."""

from jointfx.data.imputation.checks import imputation_notices, unimputable
from jointfx.data.imputation.complete import Imputations, Shift, draw_imputations, impute

__all__ = ["Imputations", "Shift", "draw_imputations", "imputation_notices", "impute", "unimputable"]
