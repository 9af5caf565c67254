# Python says which rows to keep and how to weigh them, so every column stays as R has it.

match_external <- function(trial, external, on = NULL, k = 1, method = "propensity", formula = NULL,
                           caliper = NULL, exact = NULL, threshold = 0.1, seed = 0,
                           python = Sys.getenv("PYCAUSL_FUSION_PYTHON")) {
  prepare("match", trial, external, on, formula, python, k = k, method = method, caliper = caliper,
          exact = column_names(exact, "exact"), threshold = threshold, seed = seed)
}

weigh_external <- function(trial, external, on = NULL, method = "entropy", formula = NULL,
                           name = "weight", threshold = 0.1,
                           python = Sys.getenv("PYCAUSL_FUSION_PYTHON")) {
  prepare("weigh", trial, external, on, formula, python, method = method, name = name,
          threshold = threshold)
}

prepare <- function(call, trial, external, on, formula, python, ...) {
  # In on = ~ age + I(age^2), the terms matter and not only the columns.
  has_terms <- inherits(on, "formula") && !all(all.names(on) %in% c(all.vars(on), "~", "+"))
  if (has_terms && is.null(formula)) formula <- on
  arguments <- given(on = column_names(on, "on"), ...,
                     formula = if (!is.null(formula)) formula_text(formula, "formula"))
  mentions <- utf8(as.character(unlist(arguments[c("on", "formula", "exact", "name")])))
  request <- list(trial = data_sets(trial, "trial", mentions), arguments = arguments,
                  external = data_sets(external, "external", mentions))
  reply <- exchange(call, request, python)
  sets <- if (is.data.frame(external)) list(external) else external
  found <- Map(function(set, rows, balance) {
    set <- set[rows$row, , drop = FALSE]
    if (call == "weigh") {
      set[[arguments$name]] <- rows$weight
      attr(set, "effective_size") <- sum(rows$weight)^2 / sum(rows$weight^2)
    }
    structure(set, balance = as_table(balance[-1], "balance"))
  }, sets, split(reply$rows, reply$rows$set), split(reply$balance, reply$balance$set))
  if (is.data.frame(external) && is.data.frame(trial)) found[[1]] else unname(found)
}
