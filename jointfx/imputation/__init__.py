"""Multiple imputation by chained equations, within each arm."""

from jointfx.imputation.checks import imputation_warnings, unimputable
from jointfx.imputation.complete import Imputations, Shift, draw_imputations, impute

__all__ = ["Imputations", "Shift", "draw_imputations", "imputation_warnings", "impute", "unimputable"]
