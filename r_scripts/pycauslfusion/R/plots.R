# Base graphics, drawn from the data frames, so a selection of rows plots as itself.

colours <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

is_ratio <- function(scale) grepl("ratio", c(scale, "")[1])

panels <- function(count, ...) {
  graphics::par(mfrow = c(1 + (count > 3), ceiling(count / (1 + (count > 3)))), las = 1,
                mar = c(4.5, 5, 2, 1), mgp = c(3.3, 0.7, 0), bty = "l", ...)
}

band <- function(along, rows, xlab, ylab, null, ratio = FALSE) {
  graphics::plot(along, rows$estimate, type = "n", xlab = xlab, ylab = ylab,
                 ylim = range(rows$lower, rows$upper, null, finite = TRUE), log = if (ratio) "y" else "")
  graphics::polygon(c(along, rev(along)), c(rows$lower, rev(rows$upper)), col = "#CCE3F0", border = "#CCE3F0")
  graphics::lines(along, rows$estimate, type = if (length(along) > 1) "l" else "p", col = colours[1], lwd = 2)
  graphics::abline(h = null, col = "grey40", lty = 3)
}

# A line for each group.
curves <- function(x, y, group, xlab, ylab, reference = NULL, title = NULL) {
  group <- factor(group, unique(group))
  graphics::plot(x, y, type = "n", xlab = xlab, ylab = ylab, ylim = range(y, reference, finite = TRUE))
  for (i in seq_len(nlevels(group))) {
    rows <- which(as.integer(group) == i)
    rows <- rows[order(x[rows])]
    graphics::lines(x[rows], y[rows], type = if (length(rows) > 8) "l" else "o", pch = 16, lwd = 2,
                    col = rep_len(colours, i)[i])
  }
  if (nlevels(group) > 1) {
    graphics::legend("bottomright", levels(group), col = colours, lwd = 2, bty = "n", title = title)
  }
}

plot.pycausl_fusion <- function(x, ...) {
  path <- x$path
  old <- panels(2, ...)
  on.exit(graphics::par(old))
  xlab <- if (length(x$eta) > 1) "The largest eta, with the others in proportion" else "eta"
  curves(path$eta, path$elpd - max(path$elpd, na.rm = TRUE), "", xlab, "ELPD less its highest")
  graphics::abline(v = max(x$eta), col = colours[2], lty = 2)
  band(path$eta, path, xlab, "Difference, with its 95% interval", 0)
  graphics::abline(v = max(x$eta), col = colours[2], lty = 2)
  invisible(x$path)
}

plot.pycausl_fusion_compare <- function(x, ...) {
  labels <- do.call(paste, c(unname(as.list(x)[seq_len(match("method", names(x)))]), sep = ", "))
  ratio <- is_ratio(attr(x, "scale"))
  y <- labelled_rows(labels, c(x$lower, x$upper, x$estimate, ratio), "Effect, with its interval", ratio, ...)
  graphics::abline(v = as.numeric(ratio), col = "grey40", lty = 3)
  colour <- colours[1 + (x$method == "power likelihood")]
  graphics::segments(x$lower, y, x$upper, col = colour, lwd = 2)
  graphics::points(x$estimate, y, col = colour, pch = 16)
  invisible(x)
}

plot.pycausl_fusion_balance <- function(x, ...) {
  y <- labelled_rows(x[[1]], c(x$before, x$after, -0.1, 0.1), "Standardised difference", FALSE, ...)
  graphics::abline(v = c(-0.1, 0, 0.1), col = "grey40", lty = c(3, 1, 3))
  graphics::points(c(x$before, x$after), c(y, y), pch = rep(c(1, 16), each = nrow(x)), col = colours[1])
  graphics::legend("bottom", c("before", "after"), pch = c(1, 16), col = colours[1], bty = "n",
                   horiz = TRUE, inset = 1, xpd = TRUE)
  invisible(x)
}

# Empty axes with a label for each row, the first at the top. Gives the rows' heights.
labelled_rows <- function(labels, values, xlab, log, ...) {
  # The margins last as long as the caller, which draws inside them.
  old <- graphics::par(mai = c(0.9, max(graphics::strwidth(labels, "inches")) + 0.4, 0.4, 0.2))
  do.call(on.exit, list(as.call(list(graphics::par, old))), envir = parent.frame())
  y <- rev(seq_along(labels))
  graphics::plot(range(values, finite = TRUE), c(0.5, length(y) + 0.5), type = "n", yaxt = "n",
                 bty = "l", xlab = xlab, ylab = "", log = if (log) "x" else "", ...)
  graphics::axis(2, y, labels, las = 1, tick = FALSE)
  y
}

plot.pycausl_fusion_risk <- function(x, ...) {
  shown <- c(eta = "Mean eta", mse_ratio = "MSE over the trial's", coverage = "Coverage",
             type_1_error = "Type I error")
  references <- list(eta = 0, mse_ratio = 1, coverage = 0.95, type_1_error = 0.05)
  old <- panels(4, ...)
  on.exit(graphics::par(old))
  for (name in names(shown)) {
    curves(x$bias, x[[name]], paste0(x[["source"]], character(nrow(x))),
           "Bias in the external data", shown[[name]], references[[name]])
    graphics::abline(h = references[[name]], col = "grey40", lty = 3)
  }
  invisible(x)
}

plot.pycausl_fusion_sensitivity <- function(x, ...) {
  ratio <- is_ratio(attr(x, "scale"))
  null <- c(attr(x, "null"), as.numeric(ratio))[1]
  old <- panels(length(unique(x$along)), ...)
  on.exit(graphics::par(old))
  for (along in unique(x$along)) {
    rows <- x[x$along == along, ]
    rows <- rows[order(rows[[along]]), ]
    band(rows[[along]], rows, along, "Effect, with its interval", null, ratio)
  }
  invisible(x)
}

plot.pycausl_fusion_design <- function(x, ...) {
  old <- panels(2, ...)
  on.exit(graphics::par(old))
  bias <- paste("bias", signif(x$bias, 3))
  alone <- x[!duplicated(x$n), ]
  curves(c(x$n, alone$n), c(x$power, alone$power_alone), c(bias, rep("trial alone", nrow(alone))),
         "Trial size", "Power", 0)
  curves(x$n, x$type_1_error, bias, "Trial size", "Type I error", c(0, 0.05))
  graphics::abline(h = 0.05, col = "grey40", lty = 3)
  invisible(x)
}
