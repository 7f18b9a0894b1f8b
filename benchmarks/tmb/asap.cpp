// ASAP 3's model and objective in TMB, as the peer of `python -m benchmarks.asap`.
// It has no steps in q, linked indices or constants. asap.R refuses a file that uses them.
#include <TMB.hpp>

template <class Type>
Type normal(Type x, Type sd) { return log(sd) + 0.5 * x * x / (sd * sd); }

// A curve's settings are A values by age, then two of the logistic and four of the double logistic.
template <class Type>
vector<Type> selectivity(int form, vector<Type> p, int A) {
  if (form == 1) return p.head(A);
  vector<Type> s(A);
  for (int a = 0; a < A; a++) {
    Type age = a + 1;
    s(a) = form == 2 ? invlogit((age - p(A)) / p(A + 1))
                     : invlogit((age - p(A + 2)) / p(A + 3)) * invlogit((p(A + 4) - age) / p(A + 5));
  }
  Type top = s(form == 2 ? A - 1 : 0);
  for (int a = 1; form == 3 && a < A; a++) top = CppAD::CondExpGt(s(a), top, s(a), top);
  return s / top;
}

template <class Type>
Type objective_function<Type>::operator()() {
  // A series is a fleet's landings, a fleet's discards or an index, in that order.
  DATA_MATRIX(log_total);  // year, series
  DATA_ARRAY(counts);      // year, age, series: the sample size times the proportion
  DATA_UPDATE(log_total);  // so that a refit needs no new tape
  DATA_UPDATE(counts);
  DATA_MATRIX(total_sd); DATA_MATRIX(total_lambda); DATA_IMATRIX(is_sampled);
  DATA_ARRAY(total_weight); DATA_ARRAY(sample_weight);
  DATA_IVECTOR(first_age); DATA_IVECTOR(last_age); DATA_VECTOR(timing);
  DATA_MATRIX(M); DATA_MATRIX(fecundity); DATA_SCALAR(spawning_time);
  DATA_IMATRIX(block); DATA_IVECTOR(form); DATA_ARRAY(released); DATA_VECTOR(release_mortality);
  DATA_INTEGER(f_varies); DATA_IVECTOR(f_ages); DATA_VECTOR(first_numbers);
  DATA_INTEGER(scaler_is_r0); DATA_INTEGER(target_is_equilibrium);
  DATA_VECTOR(recruit_sd); DATA_SCALAR(recruit_lambda); DATA_VECTOR(first_numbers_prior);
  DATA_MATRIX(f_step_prior);  // fleet; lambda and sd
  DATA_MATRIX(priors);        // curves, first F, q, scaler and steepness; lambda, log centre and sd

  PARAMETER_MATRIX(curves);  // setting, curve: the blocks and then the indices
  // Each year's F is a parameter, as in jaxstock. ASAP's steps in F make nlminb no faster.
  PARAMETER_VECTOR(log_first_f); PARAMETER_MATRIX(log_later_f);
  PARAMETER_VECTOR(recruit_deviations); PARAMETER_VECTOR(first_deviations);
  PARAMETER_VECTOR(log_q); PARAMETER(log_scaler); PARAMETER(steepness);

  int Y = M.rows(), A = M.cols(), L = log_first_f.size(), I = log_q.size(), B = form.size() - I;
  Type nll = 0;
  matrix<Type> s(A, B + I);
  for (int c = 0; c < B + I; c++) s.col(c) = selectivity(form(c), vector<Type>(curves.col(c)), A);

  array<Type> F(Y, A, 2 * L);
  matrix<Type> Z = M, survival(Y, A), N(Y, A);
  for (int l = 0; l < L; l++) {
    Type log_f = log_first_f(l), squares = 0;
    for (int y = 0; y < Y; y++) {
      if (y && f_varies) {
        squares += pow(log_later_f(y - 1, l) - log_f, 2);
        log_f = log_later_f(y - 1, l);
      }
      Type f = exp(log_f);
      for (int a = 0; a < A; a++) {
        F(y, a, l) = f * s(a, block(y, l)) * (1 - released(y, a, l));
        F(y, a, L + l) = f * s(a, block(y, l)) * (released(y, a, l) * release_mortality(l));
        Z(y, a) += F(y, a, l) + F(y, a, L + l);
      }
    }
    if (f_step_prior(l, 0) > 0) {
      Type sd = f_step_prior(l, 1);
      nll += f_step_prior(l, 0) * (log(sd) + 0.5 * squares / (sd * sd));
    }
  }
  survival = (-Z).array().exp();

  Type per_recruit = 0, alive = 1;
  for (int a = 0; a < A; a++) {
    if (a == A - 1) alive /= 1 - exp(-M(Y - 1, a));
    per_recruit += alive * fecundity(Y - 1, a) * exp(-spawning_time * M(Y - 1, a));
    alive *= exp(-M(Y - 1, a));
  }
  Type r0 = exp(log_scaler) / (scaler_is_r0 ? Type(1) : per_recruit);
  Type alpha = 4 * steepness * r0 / (5 * steepness - 1);
  Type beta = r0 * per_recruit * (1 - steepness) / (5 * steepness - 1);

  vector<Type> deviations(Y), ssb(Y), recruits(Y), f(Y);
  deviations << recruit_deviations, -recruit_deviations.sum();
  Type first_expected = 0;
  for (int y = 0; y < Y; y++) {
    auto spawners = [&](int a) {
      return N(y, a) * fecundity(y, a) * (spawning_time > 0 ? exp(-spawning_time * Z(y, a)) : Type(1));
    };
    ssb(y) = 0;
    for (int a = 1; a < A; a++) {
      N(y, a) = y ? N(y - 1, a - 1) * survival(y - 1, a - 1) : first_numbers(a) * exp(first_deviations(a - 1));
      if (y && a == A - 1) N(y, a) += N(y - 1, a) * survival(y - 1, a);
      ssb(y) += spawners(a);
    }
    Type parents = ssb(y ? y - 1 : 0), expected = alpha * parents / (beta + parents);
    if (!y) first_expected = expected;
    recruits(y) = N(y, 0) = expected * exp(deviations(y));
    ssb(y) += spawners(0);
    f(y) = (Z - M).row(y).segment(f_ages(0), f_ages(1) - f_ages(0) + 1).mean();
    if (recruit_lambda > 0) nll += recruit_lambda * normal(deviations(y), recruit_sd(y));
  }

  for (int k = 0; k < 2 * L + I; k++) {
    int i = k - 2 * L;
    for (int y = 0; y < Y; y++) {
      Type total = 0, sampled = 0;
      vector<Type> seen(A);
      for (int a = first_age(k); a <= last_age(k); a++) {
        seen(a) = i < 0 ? N(y, a) * (1 - survival(y, a)) / Z(y, a) * F(y, a, k)
                        : N(y, a) * (timing(i) == 0 ? Type(1) : exp(-timing(i) * Z(y, a))) * s(a, B + i);
        total += seen(a) * total_weight(y, a, k);
        seen(a) *= sample_weight(y, a, k);
        sampled += seen(a);
      }
      if (total_lambda(y, k) > 0) {
        Type predicted = i < 0 ? log(total + 1e-5) : log_q(i) + log(total);
        nll += total_lambda(y, k) * normal(log_total(y, k) - predicted, total_sd(y, k));
      }
      for (int a = first_age(k); is_sampled(y, k) && a <= last_age(k); a++)
        if (k < L || i >= 0 || released(y, a, k - L) > 0)
          nll -= counts(y, a, k) * log(seen(a) / sampled + 1e-15);
    }
  }

  if (first_numbers_prior(0) > 0) {
    Type sd = first_numbers_prior(1), sum = log(sd), target = first_expected;
    for (int a = 0; a < A; a++) {
      if (a) target *= survival(0, a - 1) / (a == A - 1 ? 1 - survival(0, a) : Type(1));
      Type centre = log(target_is_equilibrium ? target : first_numbers(a));
      sum += centre + 0.5 * pow((log(N(0, a)) - centre) / sd, 2);
    }
    nll += first_numbers_prior(0) * sum;
  }
  vector<Type> logs(priors.rows());
  logs << log(curves.vec()), log_first_f, log_q, log_scaler, log(steepness);
  for (int j = 0; j < priors.rows(); j++)
    if (priors(j, 0) > 0) nll += priors(j, 0) * normal(logs(j) - priors(j, 1), priors(j, 2));

  ADREPORT(ssb); ADREPORT(f); ADREPORT(recruits);
  REPORT(ssb);
  return nll;
}
