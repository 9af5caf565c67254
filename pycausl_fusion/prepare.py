"""The steps before `fuse`, each a function on data frames."""

from pycausl_fusion._plots.balance import plot_balance
from pycausl_fusion._prepare.attrition import attrition
from pycausl_fusion._prepare.eligibility import eligible, trim
from pycausl_fusion._prepare.imputation.imputation import impute
from pycausl_fusion._prepare.imputation.long_format import split_imputed
from pycausl_fusion._prepare.matching.balance import balance
from pycausl_fusion._prepare.matching.matching import match
from pycausl_fusion._prepare.matching.weighting import weigh
from pycausl_fusion._prepare.ranking.modifiers import rank_modifiers
from pycausl_fusion._prepare.ranking.predictors import rank_predictors

__all__ = [
    "attrition",
    "balance",
    "eligible",
    "impute",
    "match",
    "plot_balance",
    "rank_modifiers",
    "rank_predictors",
    "split_imputed",
    "trim",
    "weigh",
]
