# Fit models with brms. Usage: Rscript fit.R JOBS DRAWS CORES
# Each folder in JOBS holds job.csv, rows.csv, grid.csv and thinned.txt. Its draws go into a folder
# in DRAWS as raw doubles, column by column, because 12000 draws of 500 effects are slow as text.

arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("brms", quietly = TRUE)) {
  stop("The R package brms is not installed.", call. = FALSE)
}
suppressPackageStartupMessages(library(brms))

has_cmdstan <- requireNamespace("cmdstanr", quietly = TRUE) &&
  !is.null(cmdstanr::cmdstan_version(error_on_NA = FALSE))
backend <- if (has_cmdstan) "cmdstanr" else "rstan"
# Debian's BH package is empty, and relies on the system's Boost headers.
if (!has_cmdstan && !nzchar(system.file("include", "boost", package = "BH"))) {
  invisible(rstan::rstan_options(boost_lib = "/usr/include"))
}

fit_job <- function(folder, out, cores) {
  inside <- function(name) file.path(folder, name)
  result <- function(name) file.path(out, name)
  dir.create(out)
  job <- read.csv(inside("job.csv"))
  rows <- read.csv(inside("rows.csv"), stringsAsFactors = TRUE)
  grid <- read.csv(inside("grid.csv"), stringsAsFactors = TRUE)
  thinned <- scan(inside("thinned.txt"), quiet = TRUE)

  model <- as.formula(job$formula)
  family <- switch(job$family,
    negbinomial = negbinomial(),
    gamma = Gamma(link = "log"),
    bernoulli = bernoulli()
  )
  priors <- c(
    Intercept = "student_t(3, 0, 2.5)",
    b = "normal(0, 1)",
    sd = "exponential(1)",
    sds = "normal(0, 1)",
    shape = if (job$family == "gamma") "exponential(1)" else "gamma(2, 0.1)"
  )
  priors <- priors[names(priors) %in% get_prior(model, rows, family)$class]

  fit <- brm(
    model, rows, family,
    prior = set_prior(unname(priors), class = names(priors)),
    chains = job$chains, warmup = job$warmup, iter = job$warmup + job$draws, seed = job$seed,
    cores = cores, control = list(adapt_delta = job$acceptance, max_treedepth = 12),
    backend = backend, refresh = 0
  )

  save_doubles <- function(values, name) writeBin(as.vector(unclass(values)), result(name))
  draws <- as_draws_matrix(fit)
  writeLines(colnames(draws), result("names.txt"))
  save_doubles(draws, "draws.bin")
  save_doubles(posterior_linpred(fit, newdata = grid, re_formula = NA), "grid.bin")
  save_doubles(posterior_linpred(fit, draw_ids = thinned), "fitted.bin")
  writeLines(
    c(
      sprintf("brms %s with %s %s", packageVersion("brms"), backend, packageVersion(backend)),
      sum(nuts_params(fit, pars = "divergent__")$Value)
    ),
    result("run.txt")
  )
}

dir.create(arguments[2], recursive = TRUE)
for (name in list.files(arguments[1])) {
  fit_job(file.path(arguments[1], name), file.path(arguments[2], name), as.integer(arguments[3]))
}
