# Fit an ASAP 3 file in TMB, and refit it to other data. benchmarks/asap.py runs this:
#   Rscript asap.R TEMPLATE FILE FOLDER CORES
# FOLDER holds the compiled template and any replicates.bin, and receives results.json.
suppressMessages(library(TMB))
given <- commandArgs(TRUE)
folder <- given[3]
template <- file.path(folder, "asap.cpp")
if (!file.exists(dynlib(file.path(folder, "asap")))) {
  file.copy(given[1], template)
  compile(template, "-O2 -w", framework = "TMBad", safebounds = FALSE)
}
dyn.load(dynlib(file.path(folder, "asap")))

words <- scan(given[2], "", comment.char = "#", quote = "", quiet = TRUE)
numbers <- suppressWarnings(as.numeric(words))
at <- 0
take <- function(n = 1) { at <<- at + n; numbers[at - n + seq_len(n)] }
rows <- function(n, m) matrix(take(n * m), n, m, byrow = TRUE)
tables <- function(count, n, m) lapply(seq_len(count), function(i) rows(n, m))
sd_of <- function(cv) sqrt(log(1 + ifelse(cv > 0, cv, 100)^2))
Y <- take(); first_year <- take(); A <- take(); L <- take(); B <- take(); I <- take()
M <- rows(Y, A); has_fecundity <- take(); spawning_time <- take(); maturity <- rows(Y, A)
weights <- tables(take(), Y, A); pointer <- take(2 * L + 4)
block <- t(rows(L, Y)); form <- take(B); curves <- tables(B, A + 6, 4)
first_age <- take(L); last_age <- take(L); f_ages <- take(2); f_weighting <- take()
has_constants <- take(); release_mortality <- take(L)
caught <- tables(2 * L, Y, A + 1); released <- tables(L, Y, A)
index <- rows(10, I); used <- which(index[10, ] == 1)
curves <- c(curves, tables(I, A + 6, 4)[used]); surveys <- tables(I, Y, A + 4)[used]
index <- index[, used, drop = FALSE]; form <- c(form, index[6, ])
is_free <- take(8) > 0; recruit_cv <- take(Y); index_lambda <- take(I)[used]; catch_lambda <- take(2 * L)
catch_cv <- cbind(rows(Y, L), rows(Y, L)); catch_size <- cbind(rows(Y, L), rows(Y, L))
f_prior <- rows(4, L); numbers_prior <- take(2); recruit_lambda <- take()
q_prior <- rows(4, I)[, used, drop = FALSE]; curve_prior <- take(4); target <- take()
first_numbers <- take(A); first_f <- take(L); q <- take(I)[used]; curve <- take(3)
if (has_constants == 1 || is_free[6] || any(index[5, ] > 0) || any(index[4, ] == -1))
  stop("The peer has no constants, steps in q, linked indices or month -1.")

K <- 2 * L + length(used)
log_total <- total_lambda <- matrix(0, Y, K); total_sd <- matrix(1, Y, K)
counts <- array(0, c(Y, A, K)); total_weight <- sample_weight <- array(1, c(Y, A, K))
first_age <- c(first_age, first_age, index[7, ]); last_age <- c(last_age, last_age, index[8, ])
for (k in 1:K) {
  i <- k - 2 * L
  if (i <= 0) {
    total <- caught[[k]][, A + 1]; at_age <- caught[[k]][, 1:A]; size <- catch_size[, k]
    log_total[, k] <- log(total + 1e-5); total_sd[, k] <- sd_of(catch_cv[, k])
    total_lambda[, k] <- catch_lambda[k]
    total_weight[, , k] <- weights[[pointer[2 * ((k - 1) %% L) + 1 + (k > L)]]]
  } else {
    survey <- surveys[[i]][match(first_year + 1:Y - 1, surveys[[i]][, 1]), ]
    survey[is.na(survey)] <- 0
    total <- survey[, 2]; at_age <- survey[, 3 + 1:A]; size <- survey[, A + 4] * index[9, i]
    log_total[total > 0, k] <- log(total[total > 0]); total_sd[, k] <- sd_of(survey[, 3])
    total_lambda[, k] <- index_lambda[i] * (total > 0)
    if (index[1, i] == 1) total_weight[, , k] <- weights[[index[3, i]]]
    if (index[2, i] == 1) sample_weight[, , k] <- weights[[index[3, i]]]
  }
  ages <- first_age[k]:last_age[k]; sums <- rowSums(at_age[, ages, drop = FALSE])
  counts[, ages, k] <- at_age[, ages] * ifelse(total > 0 & sums > 0, size / sums, 0)
}

setting <- function(j) sapply(curves, function(x) x[, j])
of_form <- outer(rep(1:3, c(A, 2, 4)), form, "==")
free <- list(
  curves = of_form & setting(2) > 0, log_first_f = rep(is_free[1], L),
  log_later_f = rep(is_free[2], (Y - 1) * L), recruit_deviations = rep(is_free[3], Y - 1),
  first_deviations = rep(is_free[4], A - 1), log_q = rep(is_free[5], length(used)),
  log_scaler = is_free[7], steepness = is_free[8])
start <- list(
  curves = ifelse(of_form, setting(1), 1), log_first_f = log(first_f),
  log_later_f = matrix(log(first_f), Y - 1, L, byrow = TRUE), recruit_deviations = rep(0, Y - 1),
  first_deviations = rep(0, A - 1), log_q = log(q), log_scaler = log(curve[2]), steepness = curve[3])
of_free <- function(...) unlist(Map(function(x, is) rep_len(x, length(is))[is], list(...), free))
lower <- of_free(rep(c(1e-7, 1e-3), c(A, 6)), -15, -30, -15, -15, -30, -1, 0.20001)
upper <- of_free(rep(c(1, A), c(A, 6)), 2, 15, 15, 15, 5, 200, 1)
data <- list(
  log_total = log_total, counts = counts, total_sd = total_sd, total_lambda = total_lambda,
  is_sampled = 1 * (apply(counts, c(1, 3), sum) > 0),
  total_weight = total_weight, sample_weight = sample_weight,
  first_age = first_age - 1, last_age = last_age - 1, timing = (index[4, ] - 1) / 12, M = M,
  fecundity = if (has_fecundity == 1) maturity else maturity * weights[[pointer[2 * L + 3]]],
  spawning_time = spawning_time, block = block - 1, form = form,
  released = array(unlist(released), c(Y, A, L)), release_mortality = release_mortality,
  f_varies = 1 * is_free[2], f_ages = f_ages - 1, first_numbers = first_numbers,
  scaler_is_r0 = 1 * (curve[1] == 1), target_is_equilibrium = 1 * (target == 1),
  recruit_sd = sd_of(recruit_cv),
  recruit_lambda = recruit_lambda * is_free[3],
  first_numbers_prior = c(numbers_prior[1] * is_free[4], sd_of(numbers_prior[2])),
  f_step_prior = cbind(f_prior[3, ] * is_free[2], sd_of(f_prior[4, ])),
  priors = cbind(
    c(setting(3), f_prior[1, ], q_prior[1, ], curve_prior[c(3, 1)]) * unlist(free[c(1, 2, 6:8)]),
    log(c(start$curves, first_f, q, curve[2:3])),
    sd_of(c(setting(4), f_prior[2, ], q_prior[2, ], curve_prior[c(4, 2)]))))
map <- lapply(free, function(is) factor(ifelse(is, seq_along(is), NA)))

search <- function(model, from) suppressWarnings(nlminb(
  from, model$fn, model$gr, lower = lower, upper = upper,
  control = list(iter.max = 5000, eval.max = 10000)))
tape <- function() MakeADFun(data, start, map, DLL = "asap", silent = TRUE)
with_errors <- function(model) {
  found <- search(model, model$par)
  list(found = found, report = sdreport(model, found$par))
}
timed <- function(work) {
  spent <- system.time(work)
  list(wall = spent[["elapsed"]], processor = sum(spent[-3]))
}
fastest <- function(work) {
  all <- replicate(5, timed(work()), simplify = FALSE)
  all[[which.min(sapply(all, `[[`, "wall"))]]
}
model <- tape()
fit <- with_errors(model)
is_ssb <- names(fit$report$value) == "ssb"
results <- list(
  objective = fit$found$objective, iterations = fit$found$iterations,
  ssb = unname(fit$report$value[is_ssb]), ssb_se = fit$report$sd[is_ssb],
  fit = fastest(function() with_errors(tape())))

path <- file.path(folder, "replicates.bin")
if (file.exists(path)) {
  replicates <- matrix(readBin(path, "double", file.size(path) / 8), Y * K * (A + 1))
  refit <- function(i) {
    model$env$data$log_total[] <- replicates[1:(Y * K), i]
    model$env$data$counts[] <- replicates[-(1:(Y * K)), i]
    model$report(search(model, fit$found$par)$par)$ssb[Y]
  }
  results$refits <- timed(
    last <- parallel::mclapply(seq_len(ncol(replicates)), refit, mc.cores = as.integer(given[4])))
  results$refitted_ssb <- unlist(last)
}
jsonlite::write_json(results, file.path(folder, "results.json"), auto_unbox = TRUE, digits = NA)
