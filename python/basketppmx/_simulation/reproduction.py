"""Run the paper's simulation study, and set the result beside its published table."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from basketppmx._design.file import read_file
from basketppmx._output.document import Displayed, TextBlock
from basketppmx._output.strict_json import as_record
from basketppmx._simulation.simulate import simulate
from basketppmx._simulation.studies.study import Study
from basketppmx._simulation.studies.wording import reproduction_blocks
from basketppmx._simulation.trials.fitting import POORLY_MIXED

if TYPE_CHECKING:
    from distributed import Client

_EQUAL = "3, not adaptive"
# These come from the paper's table of operating characteristics, and its text on allocation.
_PUBLISHED = {
    "1": {"TIE": 0.05},
    "2": {"TPR": 0.90},
    "3": {"TSR": 0.87, "FSR": 0.04, "FNR": 0.10, "FPR": 0.00, "Treated": 0.68},
    "4": {"TSR": 0.68, "FSR": 0.04, "FNR": 0.04, "FPR": 0.00, "Treated": 0.60},
    "5": {"TSR": 0.77, "FSR": 0.02, "FNR": 0.01, "FPR": 0.00},
    "6": {"TSR": 0.77, "FSR": 0.02, "FNR": 0.04, "FPR": 0.00},
    _EQUAL: {"TSR": 0.86, "FSR": 0.01, "FNR": 0.14, "FPR": 0.00},
}


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Displayed):
    """A reproduction holds the paper's simulations, as `reproduce` returns them.

    Printing it gives the table.

    Attributes
    ----------
    adaptive : Study
        The paper's six scenarios, with adaptive randomization.
    equal : Study
        Scenario 3, on the same patients, without adaptive randomization.
    """

    adaptive: Study
    equal: Study

    def _blocks(self) -> list[TextBlock]:
        return reproduction_blocks(self.to_dict())

    def table(self) -> pd.DataFrame:
        """Give each published figure beside ours: scenario, measure, estimate, se, published."""
        shares = self.adaptive.pairs().query("mutation == 'BRAF' and tumor == 'Lung'")
        ours = pd.concat(
            [
                self.adaptive.operating_characteristics(),
                self.equal.operating_characteristics().assign(scenario=_EQUAL),
                shares.assign(measure="Treated", estimate=shares.treated, se=shares.treated_se),
            ]
        )
        published = pd.DataFrame(
            [(name, *rate) for name, rates in _PUBLISHED.items() for rate in rates.items()],
            columns=["scenario", "measure", "published"],
        )
        both = published.merge(ours, how="left", on=["scenario", "measure"])
        return both[["scenario", "measure", "estimate", "se", "published"]]

    def to_dict(self) -> dict[str, Any]:
        """Give what ``basketppmx reproduce --json`` prints. An undefined number is None."""
        rhats = [study.trials()["rhat"] for study in (self.adaptive, self.equal)]
        return as_record(
            {
                "seed": self.equal.seed,
                "replicates": len(rhats[1]),
                "poorly_mixed": sum((rhat > POORLY_MIXED).sum() for rhat in rhats),
                "table": self.table().to_dict("records"),
            }
        )


def reproduce(
    replicates: int = 500,
    seed: int | None = 1,
    executor: Executor | Client | None = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> Reproduction:
    """Run the paper's six scenarios, and its third without adaptive randomization.

    The paper gives no priors, horizon or timing, so this is a comparison with its table and not a
    rerun of its code. The arguments are those of `simulate`.
    """
    design, scenarios = read_file("impact2")
    options: dict[str, Any] = {"executor": executor, "workers": workers, "progress": progress}
    adaptive = simulate(design, scenarios, replicates, seed, **options)
    equal_design = replace(design, adaptive=False)
    equal = simulate(equal_design, scenarios[2], replicates, adaptive.seed, **options)
    return Reproduction(adaptive, equal)
