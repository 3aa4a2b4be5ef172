"""An audience's parameters as one vector, in units in which a normal prior makes sense.

An *audience* is one segment of one context. Its vector holds every ancillary's log mean, then log
(sd ÷ mean), then logit relevance. The logits of the four shares follow, and last the appeal of each
bundle that has one estimated, as a share of its parts' means.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from mccm import likelihood
from mccm.arrays import Flags, Floats, Integers
from mccm.demand import holdings

PARAMETERS = ("mean", "sd", "relevance", *likelihood.SHARES, "appeal")
MEAN, SD, RELEVANCE, COMPARERS, EXIT, ATTENTION, LIKENESS, APPEAL = range(len(PARAMETERS))

GUARDED_EXIT = 0.05
"""The guard's floor. As the exit probability falls to zero, optimal prices grow without bound."""
UNGUARDED_EXIT = 0.001

GUESSED_SD_SHARE, GUESSED_EXIT, GUESSED_ATTENTION, GUESSED_LIKENESS = 0.3, 0.3, 0.75, 0.25

NEGLIGIBLE = 0.03
"""A kind of shopper with a smaller share is left out of the fitted market."""

_EDGE = 0.005
"""No probability starts nearer than this to an end, which a logit could never leave."""

_NEARLY_PLAIN = 0.05
"""How near attention must be to 1, or likeness to 0, to be put there. Their priors are firmer than
that of the share of comparers, and keep even a long log's estimates further from the end."""

MOST_APPEALS = 16
"""Only the bundles that a currency showed most have their appeal estimated."""


@dataclass(frozen=True, eq=False)
class Space:
    """The layout and units of the vector."""

    ancillaries: int
    bundles: Integers
    exit_floor: float
    has_comparers: bool = True

    @cached_property
    def kind(self) -> Integers:
        """Each entry's place in PARAMETERS."""
        sizes = [*[self.ancillaries] * 3, *[1] * len(likelihood.SHARES), len(self.bundles)]
        return np.repeat(np.arange(len(PARAMETERS)), sizes)

    @property
    def size(self) -> int:
        return len(self.kind)

    @cached_property
    def offer(self) -> Integers:
        """The mask of what each entry is about, or 0 for a share."""
        singles = np.tile(1 << np.arange(self.ancillaries), 3)
        return np.concatenate([singles, np.zeros(len(likelihood.SHARES), int), self.bundles])

    def entries(self, kind: int) -> slice:
        first, stop = np.searchsorted(self.kind, [kind, kind + 1]).tolist()
        return slice(first, stop)

    def entry(self, share: int) -> int:
        return int(self.entries(share).start)

    def valuations(self, x: Floats) -> Floats:
        """A view of the first entries, indexed [..., kind, ancillary]."""
        return x[..., : 3 * self.ancillaries].reshape(*x.shape[:-1], 3, self.ancillaries)

    def natural(self, x: Floats) -> Floats:
        """The vector as amounts and probabilities."""
        least, most = self._ends
        values = np.where(self.is_logit, least + (most - least) * expit(x), x)
        mean = values[..., self.entries(MEAN)] = np.exp(x[..., self.entries(MEAN)])
        values[..., self.entries(SD)] = mean * np.exp(x[..., self.entries(SD)])
        values[..., self.entries(APPEAL)] *= self.worth(mean)
        return values

    def vector(self, natural: Floats) -> Floats:
        """The inverse of `natural`, for values that may lie at an end or beyond what it allows."""
        least, most = self._ends
        share = (natural - least) / np.maximum(most - least, _EDGE)
        x = np.where(self.is_logit, logit(share.clip(_EDGE, 1 - _EDGE)), natural)
        sd = natural[..., self.entries(SD)]
        mean = np.maximum(natural[..., self.entries(MEAN)], np.maximum(sd / 10, 1e-9))
        x[..., self.entries(MEAN)] = np.log(mean)
        x[..., self.entries(SD)] = np.log(np.maximum(sd / mean, _EDGE))
        x[..., self.entries(APPEAL)] /= self.worth(mean)
        return x

    def slopes(self, x: Floats) -> Floats:
        """The derivative in each entry of what `mccm.likelihood` takes its gradient in."""
        least, most = self._ends
        slopes = np.where(self.is_logit, (most - least) * expit(x) * expit(-x), 1)
        return np.where(self.kind == RELEVANCE, expit(-x), slopes)

    def worth(self, means: Floats) -> Floats:
        """The sum of the means of each bundle's parts."""
        return np.asarray(means @ holdings(self.bundles, self.ancillaries).T)

    def rounded(self, natural: Floats) -> Floats:
        """Probabilities that a logit can only near, put at their ends."""
        least, most = self._ends
        near = np.where(np.isin(self.kind, (RELEVANCE, EXIT)), 2 * _EDGE, NEGLIGIBLE)
        near[np.isin(self.kind, (ATTENTION, LIKENESS))] = _NEARLY_PLAIN
        is_low = np.isin(self.kind, (COMPARERS, EXIT, LIKENESS)) & (natural < least + near)
        is_high = self.is_logit & (self.kind != LIKENESS) & (natural > most - near)
        return np.where(is_low, least, np.where(is_high, most, natural))

    @cached_property
    def is_logit(self) -> Flags:
        return (self.kind >= RELEVANCE) & (self.kind < APPEAL)

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        most = np.select(
            [self.kind == COMPARERS, self.kind == LIKENESS], [self.has_comparers, 0.95], 1.0
        )
        return self.exit_floor * (self.kind == EXIT), most
