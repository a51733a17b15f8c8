# Writes formulas.json: R's model matrices for the simulated panel. Run from the project's root.
library(splines)
panel <- read.csv("data/panel.csv", colClasses = c(region = "character"), check.names = FALSE)
panel$`net use` <- panel$web
panel$age.years <- panel$age
panel$old <- panel$age >= 65
formulas <- c(
  "~ age + sex + edu + region", "~ sex * edu", "~ edu:sex + age", "~ age:sex", "~ edu / age",
  "~ (age + sex + edu)^2", "~ (age + sex + edu)^3 - age:sex:edu", "~ edu + sex - 1",
  "~ 0 + age + sex:edu", "~ web + age:sex + sex", "~ factor(votes) + as.factor(visits > 1)",
  "~ I(age^2) + I(age / 10) + I(-web^2 + 1) + I(age %% 7) + I(age %/% 10)",
  "~ log(age) + sqrt(age) + log(age + 1, 2) + exp(web) + abs(web) + pmin(age, 70)",
  "~ poly(age, 3) + sex:poly(web, 2)", "~ poly(age, 2, raw = TRUE) + poly(web, 1)",
  "~ ns(age, 4)", "~ ns(web, knots = c(0, 1), Boundary.knots = c(-1, 2))",
  "~ bs(age, df = 6) + bs(web, degree = 2)", "~ scale(age) + scale(web, scale = FALSE)",
  "~ cut(age, c(0, 30, 50, Inf))", "~ cut(web, 3)",
  "~ cut(age, c(18, 40, 90), right = FALSE, include.lowest = TRUE)",
  "~ cut(age, c(0, 40, 100), labels = c('young', 'old'))",
  "~ `net use` + age.years + old", "~ I(age > 40 & sex == 'f') + I(!old | web < 0)",
  "~ I(edu %in% c('basic', 'secondary')) + I(old == TRUE)", "~ relevel(factor(edu), 'tertiary')",
  "~ ifelse(web > 0, web, 0) + ifelse(old, 'b', 'a') + interaction(sex, edu)"
)
quoted <- function(text) encodeString(text, quote = '"')
probe <- sin(seq_len(nrow(panel)))
cases <- sapply(formulas, function(text) {
  x <- model.matrix(as.formula(text), panel)
  sums <- paste0(quoted(colnames(x)), ": ", sprintf("%.12g", probe %*% x), collapse = ", ")
  paste0("  ", quoted(text), ": {", sums, "}")
})
writeLines(c(
  '{"source": "formulas.R: for each column of model.matrix, the sum of sin(row number) times it",',
  ' "cases": {', paste(cases, collapse = ",\n"), " }}"
), "tests/reference/formulas.json")
