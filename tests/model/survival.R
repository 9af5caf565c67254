# Fits by the survival package to its own gbsg and rotterdam, the latter weighted by 0.5.
library(survival)
first <- with(gbsg, data.frame(time = rfstime, status, hormon, w = 1))
second <- with(rotterdam, data.frame(time = rtime, status = recur, hormon, w = 0.5))
both <- rbind(first, second)
write.csv(both, "rows.csv", row.names = FALSE)
answer <- function(family, estimate, variance) data.frame(family, estimate, se = sqrt(variance))
found <- NULL
for (family in c("lognormal", "loglogistic", "exponential", "weibull")) {
  fit <- survreg(Surv(time, status) ~ hormon, both, weights = w, dist = family)
  beta <- coef(fit)[["hormon"]]
  slope <- replace(numeric(nrow(fit$var)), 2, 1)
  if (family %in% c("exponential", "weibull")) {
    beta <- -beta / fit$scale
    slope <- c(0, -1 / fit$scale, -beta)[seq_along(slope)]
  }
  found <- rbind(found, answer(family, beta, drop(slope %*% fit$var %*% slope)))
}
split <- survSplit(Surv(time, status) ~ ., both, cut = c(365, 730, 1460), episode = "interval")
fit <- glm(status ~ hormon + factor(interval) + offset(log(time - tstart)), poisson, split,
           weights = w, control = list(epsilon = 1e-12))
found <- rbind(found, answer("piecewise(cuts=[365, 730, 1460])", coef(fit)[[2]], vcov(fit)[2, 2]))
write.csv(found, "answers.csv", row.names = FALSE)
