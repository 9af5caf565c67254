# Records MatchIt's answers on the paper's simulated rows. From the repository's root:
#   Rscript tests/prepare/matching/matchit.R
library(MatchIt)
trial <- read.csv("tests/reference/paper_trial.csv")[1:120, ]
external <- read.csv("tests/reference/paper_external.csv")
external <- cbind(external, row = seq_len(nrow(external)) - 1)[external$T == 0, ]
rows <- rbind(cbind(trial, row = NA, source = 1), cbind(external, source = 0))

answer <- function(formula, ...) {
  # Given the score itself, MatchIt 4.5.1 at times passes over the nearest row; given the
  # distances it does not.
  score <- predict(glm(formula, binomial, rows))
  turn <- order(-rows$source, -score)
  rows <- rows[turn, ]
  score <- score[turn]
  gaps <- abs(outer(score[rows$source == 1], score[rows$source == 0], "-"))
  found <- matchit(formula, rows, distance = gaps, m.order = "data", ...)
  table <- summary(found)
  list(
    rows = sort(rows$row[rows$source == 0 & found$weights > 0]),
    before = table$sum.all[c("C", "Z"), "Std. Mean Diff."],
    after = table$sum.matched[c("C", "Z"), "Std. Mean Diff."]
  )
}
answers <- list(
  version = as.character(packageVersion("MatchIt")),
  plain = answer(source ~ C + Z),
  two_each = answer(source ~ C + Z, ratio = 2),
  formula = answer(source ~ C * Z + I(Z^2)),
  exact = answer(source ~ C + Z, exact = ~C)
)
jsonlite::write_json(answers, "tests/prepare/matching/matchit.json", digits = 12, auto_unbox = TRUE)
