# Writes design_estimates.json: R's estimates and contrasts on its schools data. Run from the root.
library(survey)
data(api)
clustered <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
designs <- list(
  stratified = svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat),
  clustered = clustered,
  two_stages = svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = apiclus2),
  replicates = as.svrepdesign(clustered, type = "JK1")
)
figures <- function(found) list(estimate = unname(c(coef(found))), SE = unname(c(unlist(SE(found)))))
cases <- lapply(designs, function(design) {
  by_type <- svyby(~api00, ~stype, design, svymean, covmat = TRUE)
  crossed <- svyby(~api00, ~ awards + stype, design, svymean, covmat = TRUE)
  years <- svymean(~ api00 + api99, design)
  list(
    means = figures(svymean(~ api00 + stype, design)),
    bounds = unname(c(confint(svymean(~api00, design), level = 0.9, df = degf(design)))),
    df = degf(design),
    by_type = figures(by_type),
    totals = figures(svyby(~api.stu, ~stype, design, svytotal)),
    crossed = figures(crossed),
    where = figures(svymean(~api00, subset(design, meals > 50))),
    holes = figures(svymean(~acs.46, design, na.rm = TRUE)),
    ratios = figures(svyby(~api00, ~stype, design, svyratio, denominator = ~api99)),
    quartiles = list(estimate = unname(coef(svyquantile(~api00, design, c(0.25, 0.75))))),
    against_first = figures(svycontrast(by_type, list(c(-1, 1, 0), c(-1, 0, 1)))),
    consecutive = figures(svycontrast(by_type, list(c(-1, 1, 0), c(0, -1, 1)))),
    within = figures(svycontrast(crossed, lapply(1:3, function(k) diag(6)[2 * k, ] - diag(6)[2 * k - 1, ]))),
    growth = figures(svycontrast(years, c(1, -1)))
  )
})
source <- paste("R survey", packageVersion("survey"))
jsonlite::write_json(list(source = source, cases = cases), "tests/reference/design_estimates.json", digits = 13)
