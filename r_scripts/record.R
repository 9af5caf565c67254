# Record causl's and loo's answers, which the tests replay where there is no R.
#
#   Rscript r_scripts/record.R tests/backends/recorded [fits] [simulations] [scores]
#
# It calls causl as any user would, and none of the other scripts here, so that the recordings
# check those too. It needs jsonlite, and takes about ten minutes.

suppressMessages(library(causl))

#' Simulated columns of every kind, all dependent on each other, and `weak` only a little.
example_data <- function(n = 100) {
  set.seed(20240401)
  arm <- rep(0:1, length.out = n)
  age <- rnorm(n)
  common <- rnorm(n)
  score <- function(load = 0.7) load * common + sqrt(1 - load^2) * rnorm(n)
  kinds <- function(shift, load) {
    list(
      gaussian = 5 + shift + score(load),
      t = 5 + shift + 0.7 * qt(pnorm(score(load)), 5),
      Gamma = qgamma(pnorm(score(load)), 6, 3 * exp(-shift / 2)),
      beta = qbeta(pnorm(score(load)), 3 + shift, 4),
      binomial = 1 * (score(load) + shift > 0.2)
    )
  }
  columns <- list(y = kinds(0.5 * arm, 0.75), z = kinds(0, 0.7), weak = kinds(0, 0.15))
  round(data.frame(arm, age, data.frame(columns), w = score(), v = score()), 4)
}

#' Every pair of margins under every copula, every link, and larger models.
fit_grid <- function() {
  case <- function(formulas, family, link = NULL, sandwich = TRUE) {
    list(formulas = formulas, family = family, link = link, sandwich = sandwich)
  }
  codes <- c(gaussian = 1, t = 2, Gamma = 3, beta = 4, binomial = 5)
  copulas <- c(gaussian = 1, clayton = 3, gumbel = 4, joe = 6, fgm = 11)
  grid <- list()
  for (copula in names(copulas)) {
    for (y in names(codes)) {
      for (z in names(codes)) {
        if (sum(c(y, z) == "binomial") > (copula == "gaussian")) next
        covariate <- paste0(if (copula == "fgm") "weak." else "z.", z)
        grid[[paste(y, z, copula)]] <- case(
          c(paste0("y.", y, " ~ arm"), paste(covariate, "~ 1"), "~ 1"),
          c(codes[[y]], codes[[z]], copulas[[copula]]),
          sandwich = copula == "gaussian" || y == z
        )
      }
    }
  }
  for (y in names(codes)[1:4]) {
    for (link in links_list[[y]][-1]) {
      # On y.Gamma, fit_causl's search steps to a negative mean and stops with an error.
      outcome <- if (y == "Gamma" && link == "inverse") "z.Gamma" else paste0("y.", y)
      grid[[paste(y, link, "link")]] <- case(
        c(paste(outcome, "~ arm"), "z.gaussian ~ 1", "~ 1"), c(codes[[y]], 1, 1),
        c(link, "identity")
      )
    }
  }
  for (copula in names(copulas)[1:4]) {
    grid[[paste("varying", copula)]] <- case(
      c("y.gaussian ~ age * arm", "z.gaussian ~ age", "~ arm"), c(1, 1, copulas[[copula]])
    )
  }
  c(grid, list(
    "covariate first" = case(c("z.Gamma ~ age", "y.gaussian ~ arm + age", "~ 1"), c(3, 1, 1)),
    "continuous treatment" = case(c("y.gaussian ~ age", "w ~ 0 + age", "~ age"), c(1, 1, 1)),
    "varying binary" = case(c("y.binomial ~ arm + age", "w ~ 1", "~ arm"), c(0, 1, 1)),
    "two covariates" = case(c("y.gaussian ~ arm", "z.Gamma ~ 1", "w ~ 1", "~ 1"), c(1, 3, 1, 1)),
    "regressed covariate" = case(c("y.gaussian ~ arm", "w ~ 1", "v ~ w", "~ 1"), c(1, 1, 1, 1)),
    "two binary" = case(c("y.binomial ~ arm", "z.binomial ~ 1", "w ~ 1", "~ 1"), c(5, 5, 1, 1)),
    "three covariates" = case(
      c("y.gaussian ~ arm", "z.binomial ~ 1", "w ~ 1", "v ~ 1", "~ 1"), c(1, 5, 1, 1, 1)
    )
  ))
}

#' One fit by fit_causl, and the first rows' log-likelihoods there.
record_fit <- function(case, dat) {
  formulas <- lapply(case$formulas, as.formula)
  responses <- lhs(head(formulas, -1))
  makers <- stats::setNames(lapply(head(case$family, -1), causl:::get_family), responses)
  margins <- if (is.null(case$link)) lapply(makers, do.call, list()) else Map(
    function(make, link) make(link), makers, case$link
  )
  copula <- tail(case$family, 1)
  others <- lapply(margins[head(case$family, -1) == 2], function(margin) list(df = 5))
  fit <- suppressWarnings(fit_causl(dat, formulas,
    family = if (is.null(case$link)) case$family else c(unname(margins), copula),
    other_pars = others, control = list(sandwich = case$sandwich, newton = TRUE)
  ))

  ordered <- head(names(fit$pars), -1)
  links <- vapply(margins[ordered], link, "")
  masks <- causl:::initializeParams2(dat[ordered], fit$formulas, c(margins[ordered], copula), links,
    kwd = "cop"
  )
  betas <- seq_len(sum(masks$beta_m))
  rows <- causl:::ll(dat[ordered], fit$mm,
    beta = replace(masks$beta_m, masks$beta_m > 0, fit$par[betas]),
    phi = replace(masks$phi_m, masks$phi_m > 0, fit$par[-betas]), fam_cop = copula,
    family = margins[ordered], link = links, cop_pars = 0, other_pars = others
  )
  stopifnot(abs(sum(rows) - fit$ll) < 1e-9)
  triangle <- function(x) if (!is.null(x)) signif(x[upper.tri(x, diag = TRUE)], 6)
  list(
    arguments = list(
      formulas = case$formulas, family = case$family, link = case$link,
      other_pars = if (length(others)) others
    ),
    ll = fit$ll, par = fit$par, OI = triangle(fit$OI), sandwich = triangle(fit$sandwich),
    pointwise = signif(head(as.vector(rows), 20), 12)
  )
}

#' Arguments of rfrugalParam, with formulas as text.
simulation_grid <- function(dat) {
  normal <- function(...) list(beta = c(...), phi = 1)
  simple <- function(z = 1, y = 1, copula = 1, beta = c(1, 0.5), n = 20000) {
    own <- function(code, beta) {
      c(list(beta = beta), if (code != 5) list(phi = 0.6), if (code == 2) list(df = 5))
    }
    list(
      n = n, formulas = list("Z ~ 1", "X ~ Z", "Y ~ X", "~ X"), family = list(z, 5, y, copula),
      pars = list(
        Z = own(z, 0.2), X = list(beta = c(-0.2, 0.7)), Y = own(y, c(-0.3, 0.5)),
        cop = list(beta = beta)
      )
    )
  }
  two <- function(...) {
    utils::modifyList(list(
      n = 20000, formulas = list(list("Z1 ~ 1", "Z2 ~ 1"), "X ~ Z1 + Z2", "Y ~ X", "~ 1"),
      family = list(c(1, 1), 5, 1, 1),
      pars = list(Z1 = normal(0), Z2 = normal(1), X = list(beta = c(-1, 0.5, 0.3)), Y = normal(0, 1))
    ), list(...))
  }
  each <- list(cop = list(Y = list(Z1 = list(beta = 2), Z2 = list(tau = -0.4))))
  binary_first <- two(pars = list(Z1 = list(phi = NULL), cop = list(beta = 2)))
  binary_first$family[[1]] <- c(5, 1)
  list(
    gaussian = simple(), t = simple(2, 2), gamma = simple(3, 3), beta = simple(4, 4),
    binary = simple(5, 5), "t copula" = simple(copula = 2), clayton = simple(copula = 3),
    gumbel = simple(copula = 4, n = 2000), frank = simple(copula = 5, beta = c(4, -7), n = 2000),
    joe = simple(copula = 6, n = 2000),
    links = c(simple(3, 1), list(link = list("inverse", "probit", "log"))),
    "shared tie" = two(pars = list(cop = list(beta = 1.5))),
    "own ties" = two(pars = each),
    "binary first" = binary_first,
    multivariate = two(
      pars = list(cop = list(beta = matrix(c(0.3, 0.8, -0.2), 1))), method = "inversion_mv"
    ),
    rejection = two(
      pars = list(cop = list(beta = matrix(c(0.6, 1.6, -0.4), 1))), method = "rejection"
    ),
    sequential = list(
      n = 20000, family = list(c(4, 3), c(5, 5), 3, 1),
      formulas = list(
        list("U ~ 1", "L ~ A0"), list("A0 ~ 1", "A1 ~ A0 * L"), "Y ~ A0 * A1", "~ A0"
      ),
      pars = list(
        U = normal(0), L = normal(0.3, -0.2), A0 = list(beta = 0),
        A1 = list(beta = c(-0.3, 0.4, 0.3, 0)), Y = normal(-0.5, 0.2, 0.3, 0),
        cop = list(beta = c(2, -0.5))
      )
    ),
    levels = list(
      n = 20000, family = list(c("categorical", "ordinal"), c(5, 5), 1, 1),
      formulas = list(list("K ~ A0", "O ~ 1"), list("A0 ~ 1", "A1 ~ K"), "Y ~ A1", "~ 1"),
      pars = list(
        K = list(beta = c(0.3, -1, 0.4, 0.8), nlevel = 3), O = list(beta = c(-1, 0.5), nlevel = 3),
        A0 = list(beta = 0), A1 = list(beta = c(-0.5, 1, 0.2)), Y = normal(0, 1),
        cop = list(beta = 1.5)
      )
    ),
    plasmode = list(
      formulas = list(list(), "X ~ w + age", "Y ~ X + age", "~ 1"),
      family = list(integer(), 5, 1, 1), dat = dat[rep(seq_len(nrow(dat)), 200), c("w", "age")],
      pars = list(X = list(beta = c(0, 1, 0.5)), Y = normal(0, 1, 0.5), cop = list(beta = 1.5))
    )
  )
}

#' The first rows at one seed, and the mean and SD of bounded products of up to three columns.
record_simulation <- function(arguments) {
  call <- arguments
  call$formulas <- rapply(arguments$formulas, as.formula, how = "replace")
  set.seed(1)
  drawn <- suppressMessages(do.call(rfrugalParam, call))
  drawn <- data.frame(lapply(drawn, as.numeric))
  picks <- expand.grid(rep(list(0:ncol(drawn)), 3))
  picks <- picks[picks[[1]] <= picks[[2]] & picks[[2]] <= picks[[3]] & picks[[3]] > 0, ]
  bounded <- cbind(1, atan(as.matrix(drawn)))
  products <- apply(picks + 1, 1, function(i) bounded[, i[1]] * bounded[, i[2]] * bounded[, i[3]])
  arguments$dat <- names(arguments$dat)
  list(
    arguments = arguments, rows = nrow(drawn), head = as.list(head(drawn, 3)),
    products = unname(apply(picks, 1, paste, collapse = " ")),
    mean = signif(unname(colMeans(products)), 5), sd = signif(unname(apply(products, 2, sd)), 3)
  )
}

#' loo's answers for normal log-likelihoods of `w` over a regular grid of means.
record_score <- function(spread, dat) {
  loglik <- outer(spread * qnorm(ppoints(400)), head(dat$w, 20), function(m, y) -(y - m)^2 / 2)
  suppressWarnings(list(
    spread = spread, waic = loo::waic(loglik)$pointwise[, "elpd_waic"],
    loo = (found <- loo::loo(loglik, r_eff = rep(1, 20)))$pointwise[, "elpd_loo"],
    pareto_k = found$diagnostics$pareto_k
  ))
}

#' Write one JSON object with a line for each case, after the versions.
write_cases <- function(cases, record, path, ...) {
  versions <- lapply(c(causl = "causl", loo = "loo"), function(p) format(packageVersion(p)))
  found <- c(list(versions = c(R = format(getRversion()), versions)), lapply(cases, record, ...))
  json <- vapply(found, jsonlite::toJSON, "", auto_unbox = TRUE, digits = NA, null = "null")
  writeLines(c("{", paste0('"', names(found), '": ', json, collapse = ",\n"), "}"), path)
}

given <- commandArgs(trailingOnly = TRUE)
if (!length(given)) stop("Name the folder to write to, such as tests/backends/recorded.")
wanted <- if (length(given) > 1) given[-1] else c("fits", "simulations", "scores")
file <- function(name) file.path(given[1], name)
dat <- example_data()
write.csv(dat, file("data.csv"), row.names = FALSE)
if ("scores" %in% wanted) {
  write_cases(list(light = 0.1, heavy = 1.2), record_score, file("scores.json"), dat)
}
if ("simulations" %in% wanted) {
  write_cases(simulation_grid(dat), record_simulation, file("simulations.json"))
}
if ("fits" %in% wanted) write_cases(fit_grid(), record_fit, file("fits.json"), dat)
