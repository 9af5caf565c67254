# Records R's model matrices, which test_formulas.py replays. From this folder:
#   Rscript record_model_matrix.R
library(splines)

set.seed(1)
rows <- function(n, spread) {
  data.frame(
    x = round(rnorm(n, 5, spread), 2), w = round(runif(n, 1, 9), 2), k = sample(0:6, n, TRUE),
    T = sample(rep_len(0:1, n)), a = sample(rep_len(c("p", "q", "r"), n)),
    b = sample(rep_len(c("u", "v"), n)), g = sample(rep_len(c("e", "f", "h"), n))
  )
}
trial <- rows(12, 1)
external <- rows(6, 4) # wider, so that splines must extrapolate

formulas <- c(
  "T", "0 + T + x", "T + x - 1", "x * T", "T * a", "a * b + T", "T + a:b", "T + a + a:b",
  "T + b + a:b", "T + a:x", "T + x + a:x", "T + a / b", "T + a / x", "T + a + b %in% a",
  "0 + a + T", "0 + T + a * b", "0 + T + a:b", "0 + x + a:x + b + T", "(T + a + x)^2",
  "a * b * T - a:b:T", "T + a + g + g:a", "a:g + g + a + T", "T * (x + w)", "T + a:b:x",
  "factor(T) * x", "T + factor(k > 2)", "T + relevel(factor(a), ref = 'q')",
  "T + I(x^2) + I(1 / w)", "T + I(-w^2) + I(2^-w)", "T + log(w) + sqrt(w) + exp(-w) + abs(x - 5)",
  "T + log(w, 2) + log2(w) + log10(w) + log1p(k)", "T + pmin(x, 5) + pmax(x, w)",
  "T + I(x > 5) + I(a == 'q') + I(a != 'q' & w < 5) + I(!k > 2 | w > 6)",
  "T + I(2 * k %% 3) + I((2 * k) %% 3) + I(w / 2 * k %/% 2) + I(3 * k %% 5 %% 2) + I(-k %% 4)",
  "T + I(w * (k * 2) %% 3) + I(a %in% c('p', 'r')) + I(w * k %in% c(1, 2))",
  "T + ifelse(w > 5, x, 0)", "T + scale(x)", "T + scale(x, scale = FALSE)",
  "T + scale(x, center = FALSE)", "T + scale(x, 4, 2)", "T * poly(x, 2)", "T + poly(w, 4)",
  "T + poly(x, 3, raw = TRUE)", "T + poly(log(w), degree = 2):b", "T + bs(x)",
  "T + bs(x, df = 5)", "T + bs(x, df = 3, degree = 1)", "T + bs(w, knots = c(4, 6), degree = 2)",
  "T + ns(x)", "T + ns(x, 2)", "T * ns(x, df = 4)", "T + ns(w, knots = c(4, 6))",
  "T + x + offset(log(w))"
)

record <- function(text) {
  frame <- model.frame(as.formula(paste("~", text)), trial)
  learnt <- terms(frame)
  if (text == "T + scale(x, 4, 2)") attr(learnt, "predvars") <- NULL # R would repeat the arguments
  other <- suppressWarnings(model.frame(learnt, external, xlev = .getXlevels(learnt, frame)))
  both <- rbind(model.matrix(learnt, frame), model.matrix(learnt, other))
  jsonlite::toJSON(list(names = colnames(both), columns = unname(t(both))), digits = I(11))
}

entries <- c(
  sprintf('"version": "%s"', getRversion()),
  sprintf('"trial": %s', jsonlite::toJSON(trial, dataframe = "columns")),
  sprintf('"external": %s', jsonlite::toJSON(external, dataframe = "columns")),
  sprintf('"matrices": {\n%s\n}', paste0('"', formulas, '": ', sapply(formulas, record), collapse = ",\n"))
)
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "model_matrix.json")
