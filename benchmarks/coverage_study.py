"""How often the default 95% intervals cover. Run `make coverage`.

`python benchmarks/coverage_study.py [samples] [text]` runs only the rows whose names hold the text.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from coverage_cells import CELLS, SCENARIOS, Cell, World, chen_li_wu
from studies import print_table, run

import nonprobpy as npp

LOW, HIGH, NEAR, RERUN = 93, 97, 1.5, 5
COLUMNS = {(kind, share): f"{kind.capitalize()}, {share:.0%}" for kind, share in SCENARIOS}
Key = tuple[str, str, str, float]  # The section, row, reference and share.


def records(found: pd.DataFrame, truths: Any) -> list[dict[str, Any]]:
    return [
        {
            "target": row.target,
            "error": row.estimate - truth,
            "SE": row.SE,
            "covered": 100.0 * (row.lower_bound <= truth <= row.upper_bound),
        }
        for row, truth in zip(found.itertuples(), truths, strict=True)
    ]


def judged(
    cell: Cell, world: World, reference: str, share: float, seed: int
) -> list[dict[str, Any]]:
    call, people, asked = cell.call | world.references[reference], world.people, cell.asked
    if reference == "totals":
        call.pop("family_outcome", None)
    fit = npp.nonprob(world.sample(cell.joining, share), **call, seed=seed, verbose=False)
    fit = cell.then(fit, world)
    found = fit.estimate(**asked) if asked else fit.extract().rename(columns={"mean": "estimate"})
    if by := asked.get("by"):
        found, people = found.groupby("target").tail(1), people[people[by] == people[by].max()]
    values = people[found["target"]]
    if asked.get("stat") == "quantile":
        return records(found, values.quantile(asked.get("q", 0.5)))
    return records(found, values.sum() if asked.get("stat") == "total" else values.mean())


def one_sample(number: int, keys: list[Key]) -> list[dict[str, Any]]:
    world, found = World(number), []
    for at, (section, row, reference, share) in enumerate(keys):
        try:
            own = judged(CELLS[section][row], world, reference, share, number)
        except npp.NonprobError:
            continue  # The table counts these.
        found += [record | {"key": at} for record in own]
    return found


def figures(own: pd.DataFrame) -> pd.Series:
    spread = own["error"].std()
    found = {"coverage": own["covered"].mean(), "ratio": own["SE"].mean() / spread}
    return pd.Series(found | {"bias": own["error"].mean() / spread, "fits": len(own)})


def measured(keys: list[Key], samples: int) -> dict[tuple[Key, str], pd.Series]:
    groups = run(one_sample, samples, keys).groupby(["key", "target"], sort=False)
    found = {(keys[at], target): figures(own) for (at, target), own in groups}
    if unfitted := set(keys) - {key for key, _ in found}:
        raise RuntimeError(f"No sample gave a fit for {unfitted}.")
    return {cell: pd.concat([own, pd.Series({"samples": samples})]) for cell, own in found.items()}


def holds(key: Key, target: str) -> bool:
    return not CELLS[key[0]][key[1]].fails(*key[2:], target)


def miss(own: pd.Series) -> float:
    coverage = round(own["coverage"], 1)
    return float(max(LOW - coverage, coverage - HIGH, 0))


def shown(own: pd.Series, assumed: bool, samples: int) -> str:
    mark = "_" if not assumed else "**" * (miss(own) > 0)
    text = f"{mark}{own['coverage']:.1f}{mark}{'†' * (int(own['samples']) > samples)}"
    text += f" {own['ratio']:.2f} {own['bias']:+z.2f}"
    refused = 1 - own["fits"] / own["samples"]
    return text + f" ({refused:.1%} refused)" * bool(refused >= 0.0005)


def section_table(section: str, samples: int, text: str) -> list[float]:
    """Print one table, and give the miss of each cell where the assumptions hold."""
    keys = [
        (section, row, reference, share)
        for row, cell in CELLS[section].items()
        for reference, share in SCENARIOS
        if text in f"{section}: {row}" and reference in cell.references
    ]
    if not keys:
        return []
    found = measured(keys, samples)
    near = [cell for cell, own in found.items() if holds(*cell) and 0 < miss(own) <= NEAR]
    if near and samples >= 1000:
        found |= measured(list(dict.fromkeys(key for key, _ in near)), RERUN * samples)
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for (key, target), own in sorted(found.items(), key=lambda item: keys.index(item[0][0])):
        cells = rows.setdefault((key[1], "binary" if target == "b" else "number"), {})
        cells[COLUMNS[key[2:]]] = shown(own, holds(key, target), samples)
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), COLUMNS.values())
    print_table(section, table.astype(object).fillna("").reset_index(names=["Estimator", "Target"]))
    return [miss(own) for cell, own in found.items() if holds(*cell)]


RIGHT, WRONG = "~ x1 + x2 + x3 + x4", "~ x1 + x2 + x3"
# Each call, after the relative bias that Chen, Li and Wu print.
THEIRS: dict[str, tuple[str, dict[str, str]]] = {
    "Naive": ("27.6", {"outcome": "y ~ 1"}),
    "IPW": ("-0.15", {"selection": RIGHT, "target": "y"}),
    "Mass imputation": ("0.76", {"outcome": f"y {RIGHT}"}),
    "Doubly robust": ("0.05", {"selection": RIGHT, "outcome": f"y {RIGHT}"}),
    "Doubly robust, selection model wrong": ("", {"selection": WRONG, "outcome": f"y {RIGHT}"}),
    "Doubly robust, outcome model wrong": ("", {"selection": RIGHT, "outcome": f"y {WRONG}"}),
}


def their_sample(number: int) -> list[dict[str, Any]]:
    (people, data), found = chen_li_wu(number), []
    for name, (_, call) in THEIRS.items():
        own = npp.nonprob(**data, **call).extract().rename(columns={"mean": "estimate"})
        (record,) = records(own, [people.y.mean()])
        found.append(record | {"name": name, "relative": 100 * record["error"] / people.y.mean()})
    return found


def theirs(samples: int) -> None:
    rows = []
    for name, own in run(their_sample, samples).groupby("name", sort=False):
        found, bias = figures(own), f"{own.relative.mean():.2f} ± {own.relative.sem():.2f}"
        ratio = f"{found['ratio']:.2f} ± {found['ratio'] / np.sqrt(2 * samples):.2f}"
        rows.append(
            [
                name,
                THEIRS[name][0],
                bias,
                ratio,
                f"{found['coverage']:.1f} ± {own.covered.sem():.1f}",
            ]
        )
    columns = ["Estimator", "Relative bias, %: printed", "ours", "SE / SD", "Coverage, %"]
    print_table(f"Chen, Li and Wu, {samples:,} samples", pd.DataFrame(rows, columns=columns))


def main(samples: str = "1000", text: str = "") -> None:
    misses = [own for section in CELLS for own in section_table(section, int(samples), text)]
    if misses:
        print(f"\n{misses.count(0)} of {len(misses)} cells cover between {LOW}% and {HIGH}%.")
    if text in "Chen, Li and Wu":
        theirs(RERUN * int(samples))


if __name__ == "__main__":
    main(*sys.argv[1:])
