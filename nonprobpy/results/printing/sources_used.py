"""Which source served which variable."""

from nonprobpy.errors import listing, warn
from nonprobpy.fitting.fitter import Fitter
from nonprobpy.formulas.formula import term_label
from nonprobpy.samples.samples import Samples


def sources_in_words(fitter: Fitter, samples: Samples) -> str:
    """With several sources, as in 'pop_totals for sex, age; design for web'."""
    if fitter.sources.surveys is None:
        return fitter.sources.kind
    served = terms_by_source(fitter, samples)
    # The first source still gives the population's size.
    if idle := [name for name in list(served)[1:] if not served[name]]:
        warn(
            f"Nothing is taken from {listing(idle)}: the model has no variable that only it can "
            "serve. Add its variables to the formula, put it earlier, or drop it."
        )
    return "; ".join(f"{name} for {', '.join(terms)}" for name, terms in served.items() if terms)


def terms_by_source(fitter: Fitter, samples: Samples) -> dict[str, list[str]]:
    """For a fit with several sources, by the names that messages give them."""
    totals, surveys = fitter.sources.totals, fitter.sources.surveys
    assert totals is not None and surveys is not None
    has_totals = bool(totals.means or totals.margins)
    served: dict[str, dict[str, None]] = {totals.argument: {}} if has_totals else {}
    served |= {name: {} for name in surveys.designs}
    for formula in fitter.shared_formulas:
        parts = samples.covariates(formula).parts
        for term in formula.terms:
            source = next((part.name for part in parts if term in part.terms), totals.argument)
            served[source][term_label(term)] = None
    return {name: list(terms) for name, terms in served.items()}
