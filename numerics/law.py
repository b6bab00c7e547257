"""The one form in which every solved model, VAR and optimal policy is handed on."""

from typing import NamedTuple

from jaxtyping import Array, Float, Int


class LawOfMotion(NamedTuple):
    """``s = A s(-1) + B e`` and ``x = C s(-1) + D e``, with ``e`` independent standard normals."""

    transition: Float[Array, "state state"]
    impact: Float[Array, "state shock"]
    loading: Float[Array, "output state"]
    direct: Float[Array, "output shock"]


class Solution(NamedTuple):
    """A law of motion and its ``Status``. The law means nothing unless the status is OK."""

    law: LawOfMotion
    status: Int[Array, ""]
