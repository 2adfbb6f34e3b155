"""The warning that a model of rock types misses the proportions that the job asks for."""

from collections.abc import Sequence

import numpy as np

from hpcsim.fitting.effects import relative_change
from hpcsim.journal import Journal
from hpcsim.methods.categories import servo


def warn_of_missed_targets(
    names: Sequence[str],
    shares: np.ndarray,
    targets: np.ndarray,
    journal: Journal,
    wording: str,
    *,
    answer: str,
    remedy: str,
    topic: str,
) -> None:
    """Warn of each rock type that is off its target. `wording` has the fields name, share and target."""
    for name, share, target in zip(names, shares, targets, strict=True):
        if abs(share - target) > servo.ALLOWED_MISS:
            journal.warn(
                wording.format(name=name, share=share, target=target),
                subject=name,
                affects=("tonnage", "metal"),
                effect=relative_change(share, target),
                answer=answer,
                remedy=remedy,
                topic=topic,
            )
