"""Pure mathematics: words, series, Lie bases, Gaussian moments and rooted trees."""

import sys
from typing import TYPE_CHECKING

from freelie._ascii import spell_out
from freelie._lazy import lazy_exports
from freelie.errors import InputError

if TYPE_CHECKING:
    from freelie.expansion import Expansion, WordExpansion, expand_word, expand_words
    from freelie.expectation import expected_coefficient, target_coefficient
    from freelie.expected_series import expected_product, target_series
    from freelie.gaussian import gaussian_moment
    from freelie.hausdorff import bch, bch_series
    from freelie.lie import (
        LyndonExpansion,
        is_lie,
        lyndon_basis,
        lyndon_words,
        right_nested,
        to_lyndon,
        to_right_nested,
    )
    from freelie.operators import VectorFields
    from freelie.series import Series, SeriesRing
    from freelie.trees import Tree, rooted_trees
    from freelie.words import canonical_words

__all__ = [
    "Expansion",
    "InputError",
    "LyndonExpansion",
    "Series",
    "SeriesRing",
    "Tree",
    "VectorFields",
    "WordExpansion",
    "bch",
    "bch_series",
    "canonical_words",
    "expand_word",
    "expand_words",
    "expected_coefficient",
    "expected_product",
    "gaussian_moment",
    "is_lie",
    "lyndon_basis",
    "lyndon_words",
    "right_nested",
    "rooted_trees",
    "target_coefficient",
    "target_series",
    "to_lyndon",
    "to_right_nested",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "expansion": ["Expansion", "WordExpansion", "expand_word", "expand_words"],
        "expectation": ["expected_coefficient", "target_coefficient"],
        "expected_series": ["expected_product", "target_series"],
        "gaussian": ["gaussian_moment"],
        "hausdorff": ["bch", "bch_series"],
        "lie": [
            "LyndonExpansion",
            "is_lie",
            "lyndon_basis",
            "lyndon_words",
            "right_nested",
            "to_lyndon",
            "to_right_nested",
        ],
        "operators": ["VectorFields"],
        "series": ["Series", "SeriesRing"],
        "trees": ["Tree", "rooted_trees"],
        "words": ["canonical_words"],
    },
)

spell_out(sys.stdout)


def __dir__() -> list[str]:
    return __all__
