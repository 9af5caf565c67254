fuse <- function(outcome, trial, external, treatment, covariates = NULL, copula = ~1,
                 families = NULL, copula_family = "gaussian", dependence = "joint",
                 treated = NULL, event = NULL,
                 eta = NULL, grid = NULL, share = "all", criterion = "loo", posterior = "normal",
                 prior = NULL, missing = "error", draws = 2000, seed = 0, backend = NULL,
                 chains = 4, imputations = 5,
                 scale = "difference", by = NULL, level = 0.95, save = NULL, report = NULL,
                 python = Sys.getenv("PYCAUSL_FUSION_PYTHON"),
                 adjust = NULL, horizon = NULL, at = NULL, variance = NULL, weights = NULL,
                 max_bias = NULL, max_type_1_error = NULL) {
  analysis <- list(
    model = model_of(outcome, trial, treatment, covariates, copula, families, copula_family,
                     dependence, treated, event, adjust, horizon),
    options = options_of(
      eta = eta, grid = grid, share = share, criterion = criterion, posterior = posterior,
      prior = prior, missing = missing, draws = draws, seed = seed, backend = backend,
      chains = chains, imputations = imputations, variance = variance, weights = weights,
      max_bias = max_bias, max_type_1_error = max_type_1_error
    ),
    trial = trial, external = external, python = python
  )
  by <- column_names(by, "by")
  effect <- given(scale = scale, by = by, level = level, at = at)
  files <- lapply(given(save = save, report = report), path.expand)
  reply <- exchange("fuse", c(request_of(analysis, by), list(effect = effect, files = files)), python)
  for (name in c("effect", "trial_only")) reply[[name]] <- with_levels(reply[[name]], trial, by)
  if (!is.null(reply[["sources"]])) names(reply$eta) <- reply$sources$source
  reply <- c(reply, list(scale = scale, level = level, at = at))
  structure(reply, analysis = analysis, class = "pycausl_fusion")
}

# `columns` are needed beside the model's.
request_of <- function(analysis, columns = NULL) {
  model <- analysis$model
  mentions <- unlist(model[c("outcome", "treatment", "covariates", "copula", "adjust")])
  mentions <- c(mentions, analysis$options[["weights"]], columns)
  c(
    analysis[c("model", "options")],
    if (!is.null(analysis$trial)) list(trial = data_sets(analysis$trial, "trial", mentions)),
    external_data(analysis$external, mentions, analysis$trial)
  )
}

design <- function(outcome, external, treatment, effect, n = NULL, power = NULL, allocation = 0.5,
                   bias = NULL, ..., arm = "control", scale = "difference", level = 0.95,
                   confirm = NULL, python = Sys.getenv("PYCAUSL_FUSION_PYTHON")) {
  more <- list(...)
  if (length(more) && !has_names(more)) fail("Name each argument of fuse() that design() is given.")
  of_model <- names(more) %in% names(formals(model_of))
  analysis <- list(
    model = do.call(model_of, c(list(outcome, external, treatment), more[of_model]), quote = TRUE),
    options = do.call(options_of, more[!of_model], quote = TRUE),
    external = external
  )
  arguments <- given(effect = effect, n = n, power = power, allocation = allocation, bias = bias,
                     arm = arm, scale = scale, level = level, confirm = confirm)
  reply <- exchange("design", c(request_of(analysis), list(arguments = arguments)), python)
  as_table(reply$table, "design", sample_size = reply$sample_size, simulated = reply$simulated,
           verdict = reply$verdict, level = level, power = power)
}
