"""`fit.summary()`: the overview, with the call, the sizes, and what the models gave."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.design import Design, reference_of
from nonprobpy.estimators.base import Estimator
from nonprobpy.numerics.arrays import Floats, frequency_quantiles, kish
from nonprobpy.results.figures import Figures
from nonprobpy.results.printing.overview import (
    Entry,
    Report,
    by_target,
    estimate_entries,
    setting_entries,
    warning_entries,
)
from nonprobpy.results.record import FitRecord
from nonprobpy.results.sizes import population_size, sample_sizes
from nonprobpy.support.display import number
from nonprobpy.support.recipes import Invocation, Recipe

_LONGEST_ARGUMENT = 80


def summary(record: FitRecord, figures: Figures, recipe: Recipe) -> Report:
    sections, table = _sections(record, figures)
    sections[0].insert(0, Entry("call", written_call(recipe)))
    return Report("A nonprob_summary object", [*sections, warning_entries(figures)], table)


def summary_for_the_command(record: FitRecord) -> Report:
    """Without the call and the warnings, which are in Python's terms."""
    return Report(
        "Estimates of population means" if record.estimators else "Weights",
        *_sections(record, record.figures),
    )


def _sections(record: FitRecord, figures: Figures) -> tuple[list[list[Entry]], pd.DataFrame]:
    table, estimates = estimate_entries(figures)
    sections = [
        [*setting_entries(figures), *_sizes(record), *_codes(record)],
        estimates,
        _entries(record, _kept, merge=True),
        _entries(record, _weighting, merge=True),
        _entries(record, _predicting, merge=False),
    ]
    shown = {entry.label for entry in estimates}  # Weights alone print their effective size there.
    sections[3] = [entry for entry in sections[3] if entry.label not in shown]
    return sections, table


def _sizes(record: FitRecord) -> list[Entry]:
    sizes, population, first = sample_sizes(record), population_size(record), record.first
    entries = []
    for name in ("nonprob", "prob") if sizes["prob"] else ("nonprob",):
        share = f" ({100 * sizes[name] / population:.3g}%)" if first.can_give_totals else ""
        entries.append(Entry(f"{name} sample size", f"{sizes[name]:.10g}{share}"))
    fixed = str(first.known_size is not None).lower()
    size = "unknown" if np.isnan(population) else f"{population:.0f} (fixed: {fixed})"
    return [*entries, Entry("population size", size)]


def _codes(record: FitRecord) -> list[Entry]:
    names = []
    if (totals := record.sources.totals) is not None:
        for formula in record.fitter.shared_formulas:
            names += totals.codes_in(formula)
    for step in record.fitter.steps:
        names += step.codes
    label = "numeric codes taken as factors, from their margins"
    return [Entry(label, ", ".join(dict.fromkeys(names)))] if names else []


def _distribution(values: Floats, frequencies: Floats | None = None) -> str:
    counts = np.ones(len(values)) if frequencies is None else frequencies
    median = frequency_quantiles(values, counts, np.array([0.5]))[0]
    figures = values.min(), np.average(values, weights=counts), median, values.max()
    named = zip(("min", "mean", "median", "max"), figures, strict=True)
    return "; ".join(f"{name}: {number(figure, np.abs(values).max())}" for name, figure in named)


def _kept(estimator: Estimator) -> dict[str, str]:
    choices = estimator.choices.items()
    return {f"kept for the {role} model": choice.description() for role, choice in choices}


def _weighting(estimator: Estimator) -> dict[str, str]:
    fit, counts = estimator.selection, estimator.row_weights.nonprob
    if fit is None:
        return {}
    lines = {
        "sum of IPW weights": f"{counts @ fit.weights:.2f}",
        "effective sample size": f"{kish(fit.weights, counts):.1f}",
        "IPW weights (nonprob sample)": _distribution(fit.weights, counts),
    }
    if fit.has_propensities:
        lines["IPW probabilities (nonprob sample)"] = _distribution(fit.propensities, counts)
        if (in_reference := fit.reference_propensities) is not None:
            lines["IPW probabilities (prob sample)"] = _distribution(in_reference)
    for name, (mean, _) in fit.population_means().items():
        lines[f"mean of {name} in the population model"] = number(mean, abs(mean))
    return lines | fit.summary_lines()


def _predicting(estimator: Estimator) -> dict[str, str]:
    fit, counts = estimator.outcome, estimator.row_weights.nonprob
    if fit is None:
        return {}
    residuals = _distribution(estimator.target.values - fit.nonprob, counts)
    lines = {
        "outcome residuals": residuals if estimator.target.has_true_values else "only summed",
        "outcome predictions (nonprob sample)": _distribution(fit.nonprob, counts),
    }
    if estimator.target.samples.design is not None:
        lines["outcome predictions (prob sample)"] = _distribution(fit.reference)
    return lines | fit.summary_lines()


def _entries(
    record: FitRecord, describe: Callable[[Estimator], dict[str, str]], merge: bool
) -> list[Entry]:
    """An entry for each label that `describe` gives any target."""
    texts_by_label: dict[str, dict[str, str]] = {}
    for estimator in record.estimators or [record.first]:
        for label, text in describe(estimator).items():
            texts_by_label.setdefault(label, {})[estimator.target.name] = text
    entries = []
    for label, texts in texts_by_label.items():
        entry = by_target(label, texts, merge)
        if all(text.startswith("min: ") for text in texts.values()):
            entry = Entry(f"distribution of {label}", lines=entry.lines or (entry.text,))
        entries.append(entry)
    return entries


def written_call(recipe: Recipe) -> str:
    return ".".join(map(_written_out, (recipe.call, *recipe.steps)))


def _written_out(invocation: Invocation) -> str:
    shown = ", ".join(f"{name}={_brief(value)}" for name, value in invocation.arguments.items())
    return f"{invocation.name}({shown})"


def _brief(value: Any) -> str:
    if isinstance(value, Design):
        return f"<{reference_of(value).kind}>"
    if type(value).__module__.startswith("svy."):
        return f"<{type(value).__name__}>"
    if isinstance(value, pd.DataFrame):
        return f"<{len(value):,} rows>"
    if isinstance(value, list | tuple) and value and isinstance(value[0], Design):
        return f"[{', '.join(map(_brief, value))}]"
    is_collection = isinstance(value, np.ndarray | pd.Series | dict | list)
    if is_collection and len(repr(value)) > _LONGEST_ARGUMENT:
        return f"<{len(value):,} entries>"
    return " ".join(repr(value).split())
