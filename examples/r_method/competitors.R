library(lme4)

# The EBLUP of each area's mean, from lme4's fit by REML or by maximum likelihood.
lme4_eblup <- function(data, reml = TRUE) {
  x <- data$x
  fit <- lmer(
    y ~ 0 + x + (1 | area), data$frame, REML = reml,
    control = lmerControl(optimizer = "bobyqa", calc.derivs = FALSE)
  )
  list(
    prediction = tapply(fitted(fit), data$area, mean),
    parameters = c(var_area = VarCorr(fit)$area[1], var_error = sigma(fit)^2)
  )
}
