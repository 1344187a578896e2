# Every warning, by topic and code. `gist` stands for it at the top of a report. A diagnostic changes nothing that the
# user should do, and is not printed without --explain. Links are relative to docs/reference/.
Borrowing:
  sem_misfit:
    meaning: The fit test has p < 0.05.
    advice: 'Do not rely on the rows that the message names: they put much weight on the SEM.'
    gist: The model that borrows from the secondary endpoints fits the data badly
  estimates_disagree:
    meaning: The interval of the gap between the SEM and saturated estimates does not include 0.
    advice: As for `sem_misfit`.
    gist: Borrowing moves the estimate by more than chance explains
  only_borrowing_excludes_no_effect:
    meaning: The SEM, an average or `bayes` finds an effect, and the saturated row does not.
    advice: 'Run `jointfx stress`: effects on the secondary endpoints alone can do this.'
    gist: Trusting the borrowing model finds a difference; the usual analysis does not
  primary_unrelated:
    meaning: The primary endpoint's standardized loading is under 0.3, or its multiple correlation with the others under
      0.2 (0.3 for the surrogate model). The model then only pulls the effect to zero.
    advice: Use the saturated row, or secondary endpoints that correlate with the primary one.
    gist: The secondary endpoints say next to nothing about the primary one
  skewed_endpoint:
    meaning: A continuous endpoint's residuals have a skewness beyond 1, and a row trusts a joint normal model.
    advice: Give it a `transform`, or rely on `saturated` or `guarded`.
    gist: An endpoint is too skewed for the borrowing model
  boundary_fit:
    is_diagnostic: true
    meaning: The SEM's maximum is on a boundary.
    advice: Read which one. The SEM's bootstrap interval allows for it; its Wald interval does not.
    gist: The borrowing model is at the edge of what it can describe
  guarded_without_sem:
    meaning: Its model failed at some of the effects that `guarded` tries, so it takes the saturated test there.
    advice: 'Nothing: its coverage is unaffected.'
    gist: The Guarded row could borrow only in part
  guarded_not_tilted:
    is_diagnostic: true
    meaning: One cluster holds over 45% of its arm, so `guarded` is the saturated row.
    advice: 'Nothing: its coverage is unaffected.'
    gist: The Guarded row could not borrow
  perfect_prediction:
    meaning: One endpoint predicts a binary one perfectly.
    advice: 'If one is cut from the other, use `guarded: {model: surrogate}`. The SEM needs the score to be normal.'
    gist: One endpoint predicts another perfectly
  nested_times:
    meaning: One time to an event shares events with another and never exceeds it, as with progression-free and overall
      survival. Those events become the factor.
    advice: Use `guarded`, or drop the one that is secondary.
    gist: One time to an event contains another, which misleads the borrowing
Small samples:
  curve_at_zero:
    meaning: An arm's Kaplan-Meier curve reaches 0 by the horizon, where it has no standard error. Only a score interval
      allows for that.
    advice: Use an earlier `horizon`, or the restricted mean.
  few_events:
    meaning: An arm has fewer than 10 events, or non-events of a binary endpoint. For estimands at a `horizon`, only the
      events up to it count.
    advice: Check coverage with `jointfx stress`.
    gist: An arm has few events, or few participants without one, so the ranges are less reliable
  no_events:
    meaning: An arm has no events, or only events.
    advice: Report the saturated row, whose score interval allows for it. For a time to an event, report the counts and
      the log-rank test too.
    gist: In an arm, nobody or everybody had the event
  small_arms:
    meaning: An arm has fewer than 20 participants.
    advice: Take the SEM's and the bootstrap's intervals as too narrow.
    gist: An arm is small, so ranges that borrow may be too narrow
  few_clusters:
    meaning: An arm has fewer than 10 clusters.
    advice: Report `saturated` or `guarded`, and look at each cluster's own result.
    gist: An arm has few clusters, so the ranges are less reliable
  few_clusters_to_resample:
    meaning: An arm has fewer than 30 clusters, so bootstrap intervals [cover too seldom](../evidence.md#clusters-and-subgroups).
    advice: Use `saturated` or `guarded`.
    gist: With so few clusters, some ranges that borrow are too narrow
  looks_clustered:
    meaning: There is no `cluster`, but each value of a stratum or covariate is found in one arm only.
    advice: If groups were randomized, name their column under `cluster`.
    gist: Groups may have been randomized, which this analysis does not allow for
  small_strata:
    is_diagnostic: true
    meaning: Arm and stratum split the participants into groups of under ten on average. The bootstrap corrects for it.
    advice: Merge strata if its intervals are wide.
    gist: The strata of the randomization are very small
  many_covariates:
    meaning: There are under 10 participants, or under 5 events, for each coefficient of arm and covariates.
    advice: 'Use fewer covariates: intervals are inexact, and adjusting may cost precision.'
    gist: There are many covariates for a trial of this size, so the ranges are inexact
  separation:
    meaning: Covariates and arm predict the primary endpoint perfectly, so the adjusted effect is not identified.
    advice: Use fewer covariates.
    gist: The covariates predict the outcome perfectly, so the adjusted effect cannot be told
  covariates_predict_arm:
    meaning: The adjusted effect rests on a few participants. In the worst cases the saturated row gets no interval.
    advice: Drop or merge a covariate whose levels hold only one arm.
    gist: The adjusted effect rests on a few participants
  covariate_differs_by_arm:
    meaning: A covariate differs between the arms far beyond chance (p < 0.001 for all together, within strata).
    advice: Take it out if it was measured after randomization. Otherwise check how the arms were assigned.
    gist: A covariate differs between the arms far beyond chance, so adjusting for it may give a wrong result
  strata_not_adjusted:
    meaning: The strata explain over 5% of the saturated estimate's variance, for which its interval takes no credit.
    advice: List the strata as `covariates` too.
    gist: Adjusting for the strata would narrow the range
  subgroup_not_fitted:
    meaning: A subgroup is too small or too uniform to fit.
    advice: Merge levels. The other subgroups are unaffected.
  endpoint_set_aside:
    meaning: A secondary endpoint is constant, a copy of another, or too sparse to estimate. No estimator needs a SEM, so
      the analysis goes on without it.
    advice: Check its column. The other endpoints are unaffected.
    gist: A secondary endpoint could not be estimated
The plan's regression:
  regression_failed:
    meaning: '`regression` has no estimate: the arms are separated, no stratum compares them, or its fit did not converge.'
    advice: Follow the message, and report the saturated row.
    gist: The regression could not be fitted
  regression_separation:
    meaning: A covariate predicts some participants' outcomes perfectly, so they say nothing of the effect in `regression`.
    advice: Merge rare levels.
    gist: Some participants say nothing of the effect in the regression
  regression_too_narrow:
    meaning: The robust standard error of `regression` is over 10% above its model's.
    advice: Report the saturated row beside it.
    gist: The regression's range is probably too narrow
  empty_strata:
    meaning: In some strata of Cox's model, no event came while both arms were at risk.
    advice: Merge small strata.
    gist: Some strata say nothing of the effect in the regression
Fits and draws:
  fit_failed:
    meaning: A model did not converge; estimators that need it are blank.
    advice: Look for near-copies among endpoints and covariates, and for rare levels.
    gist: A model could not be fitted, so some estimates are missing
  failed_draws:
    meaning: A fit failed in some draws, which are counted.
    advice: Nothing, if they are few.
    gist: A model could not be fitted to some resamples of the data
  interval_withheld:
    meaning: Over 1% of an estimator's draws failed.
    advice: Use fewer covariates, levels or endpoints.
    gist: A range is withheld, because too many of its calculations failed
  failed_splits:
    meaning: A fit failed in some of Super Learner's splits; its weight pools the others.
    advice: If they are many, use fewer covariates, levels or endpoints.
    gist: Some of Super Learner's calculations failed
  infinite_estimate:
    meaning: The arms do not overlap, or one lies wholly at one end of the scale.
    advice: Use the risk difference or the concordance.
    gist: An estimate is infinite
  infinite_draws:
    meaning: Some draws are zero, infinite or 0/0. They stay in the percentiles, but leave no standard error or ESS.
    advice: If you need those, use the risk difference or the concordance.
    gist: Some resamples of the data gave no finite estimate
  no_analytic_std_error:
    meaning: The likelihood is flat at its maximum, or too few participants inform it.
    advice: Use the bootstrap's intervals.
    gist: The precision of an estimate could not be had from its formula
  wald_too_narrow:
    meaning: Without a bootstrap, the SEM's sandwich standard error is over 20% above its model-based one.
    advice: Run the bootstrap.
    gist: The SEM's range is probably too narrow
  too_few_draws:
    meaning: The limits are merely the extreme draws.
    advice: Use thousands of draws.
    gist: The data were resampled too few times for reliable ranges
  bic_left_out:
    meaning: More than eight endpoints are categorical, so there is no `bic` or fit test; or there are clusters, and so
      no `bic`.
    advice: Use `super_learner` or `fic`.
    gist: The BIC row could not be calculated for this trial
  bayes_left_out:
    meaning: There are clusters, which the likelihood of `bayes` does not allow for.
    advice: Use `guarded`.
    gist: The Bayes row could not be calculated for this trial
  bayes_poorly_mixed:
    meaning: R-hat or the effective draws of the effect or the misfit are [poor](../methods.md#bayesian-shrinkage).
    advice: Raise `bayes.draws`.
    gist: The Bayes row is less exact than usual
  bayes_withheld:
    meaning: They are bad, or the primary endpoint does not vary, so the row has no estimate.
    advice: Raise `bayes.draws` tenfold. Drop an endpoint that nearly copies another.
    gist: A Bayes estimate is withheld, because its calculation did not settle
  misfit_curve_incomplete:
    meaning: The same at a fixed misfit, which is left off the curve. Near 0, the SEM probably has two rival maxima.
    advice: Raise `bayes.draws`, or read the curve from the next misfit on.
    gist: Part of the Bayesian plot is withheld, because its calculation did not settle
  integration_inexact:
    is_diagnostic: true
    meaning: The saturated log-likelihood is less exact than usual, and so are `bic` and the fit test.
    advice: Drop one of any categorical endpoints that nearly determine each other.
    gist: The check of the borrowing model is less exact than usual
  earlier_version:
    meaning: The merged shards were computed by other software, which the message names.
    advice: Nothing. For one version throughout, run the shards again.
  long_run:
    meaning: The draws will be slow; the message says how slow.
    advice: Leave out `bic`, or use [more cores](../running.md#more-cores-and-machines).
    gist: The calculation was expected to be slow
  estimator_left_out:
    meaning: An estimator that was added to jointfx takes participants to be independent, and in this design they are
      not.
    advice: Use one that the message names.
Missing values:
  known_primary_left_out:
    meaning: '`complete_case` left out participants whose primary endpoint is known. The tables show the saturated estimate
      with them.'
    advice: Remove `missing.method`, to impute. With clusters, report both.
    gist: Some participants were left out although their primary endpoint is known
  imputation_disagrees:
    meaning: The imputed estimate is further from that of the observed primary endpoint than chance explains (p < 0.05).
    advice: Report both, and try `missing.delta`.
    gist: Filling in the missing outcomes changes the result by more than chance explains
  covariate_missing_by_arm:
    meaning: One arm lacks a covariate more often (p < 0.01), as if it had been lost after randomization.
    advice: Compare with the analysis without it.
    gist: A covariate is missing more often in one arm, which can bias the adjusted result
  censoring_depends_on_covariates:
    meaning: The covariates predict the event, and that prognosis predicts censoring. Every row is marginal, and can be
      biased.
    advice: Check against a Cox model with those covariates, or weights for censoring.
    gist: Those who left early had another prognosis, which can bias the result
  censoring_depends_on_endpoints:
    meaning: The same of the secondary endpoints.
    advice: Find out why participants left.
    gist: Those who left early were faring differently, which can bias the result
  no_follow_up:
    meaning: Participants lack a time or its status, or a count or its exposure. They count as never followed.
    advice: Give whatever follow-up is known.
  missing_after_event:
    meaning: An endpoint is missing in five or more, most of whom had the event of a time-to-event endpoint, and sooner
      than the rest (log-rank p < 0.01, with a quarter more events than expected).
    advice: Use a measurement from before many had died.
    gist: An endpoint is missing mostly in those who had the event
  much_missing:
    meaning: Over 40% of a column is imputed in an arm.
    advice: Use more imputations, and `missing.delta`.
    gist: A large share of a measurement is missing, and was imputed
  imputation_sparse:
    is_diagnostic: true
    meaning: A column has too few observed values for its imputation model, which is shrunk.
    advice: Use fewer auxiliaries or covariates.
    gist: A measurement was imputed from few observed values
  imputation_one_value:
    meaning: All observed values in an arm are alike, so nearly all imputed ones repeat them.
    advice: See what `missing.delta` changes.
  auxiliary_unused:
    meaning: An auxiliary variable has no value in an arm.
    advice: Check the data.
  nothing_to_shift:
    meaning: '`missing.delta` is set, but no primary value is missing in that arm.'
    advice: Shift the other arm, or remove the key.
  no_arm:
    meaning: Participants without an arm were left out.
    advice: Check the data.
  subgroup_missing:
    meaning: Participants without a value of a subgroup column are only in `all`.
    advice: Fill it in, or give them a level.
  stratum_missing:
    meaning: Participants without a stratum form one of their own.
    advice: Fill it in.
Reading the data:
  probable_missing_code:
    meaning: Values such as -99 or 999 far outside a column's range, a level such as `UNK`, or a code labelled "Not done"
      were analysed as data.
    advice: If it is a code, add it to `missing_values`.
  below_limit:
    meaning: Results such as `<0.5` were replaced; the message counts them by arm.
    advice: Report the rule and the counts.
  above_limit:
    meaning: Results such as `>10` were replaced.
    advice: Report the rule and the counts.
  limit_as_missing:
    meaning: 'Results beyond a limit count as missing: `BLQ` is in `missing_values`, or is only in `AVALC`.'
    advice: Give them a [rule](../data.md#bounds-and-detection-limits).
  rounding_at_bound:
    meaning: Values are within rounding error of a range's bound; the message says how they were taken.
    advice: Round the column, if that is not what you mean.
  labels_or_codes:
    meaning: The value labels hold other numbers than the codes, which were used.
    advice: Set `data.numbers_mean`.
  probable_categories:
    meaning: A covariate named like a site, with whole numbers, was taken as continuous.
    advice: Give its `type`.
  unmatched_ids:
    meaning: Rows of a joined file belong to nobody in the first file, and were left out.
    advice: Check that the files are of one data cut.
  emptied_by_where:
    meaning: A condition leaves a stratum column or an auxiliary variable with no value.
    advice: Move it to the endpoints' own `where`.
  blank_selects_everyone:
    meaning: '`''''` in `where` is on a column that only the baseline row has.'
    advice: Use [`data.blank`](../data.md#flags).
  selected_on_endpoint:
    meaning: '`where` selects rows by an endpoint''s own column.'
    advice: Select by baseline columns only.
  two_valued_continuous:
    meaning: A continuous endpoint has two values.
    advice: Make it `binary`.
  several_non_events:
    meaning: Several levels of a binary endpoint count as no event.
    advice: List its `levels` to confirm.
  competing_events:
    meaning: Several values of a `status` count as censored. If one is a competing event, the risks overstate the cumulative
      incidence, and the hazard ratio is cause-specific.
    advice: Report them as such, or list every kind in `event`.
  event_is_censoring:
    meaning: 'The value that counts as the event looks like the one for censoring, as with `event: 1` on ADaM''s `CNSR`.'
    advice: 'For `CNSR`, write `event: 0`.'
  censoring_ignored:
    meaning: An endpoint that looks like a time, beside a column such as `CNSR`, is not a `time_to_event`.
    advice: Give it that `type`, and a `status`.
  probable_dates:
    meaning: The times are all far from zero, like dates stored as numbers.
    advice: Subtract the date of randomization.
  mixed_units:
    meaning: A column such as `AVALU` gives several units for the values of one endpoint or covariate.
    advice: Convert them to one.
  clusters_span_sites:
    meaning: Cluster labels recur in several sites, which are among the covariates or subgroups.
    advice: 'If clusters are numbered afresh in each, write `cluster: [site, ward]`.'
  shared_status:
    meaning: Two times have one status column.
    advice: Check that it tells the events of both.
  levels_joined:
    meaning: Spellings that differ only in case were taken as one level.
    advice: Check that they are.
  similar_levels:
    meaning: Levels that look alike were kept apart.
    advice: Correct the data if they are one.
  imputed_records:
    meaning: Selected ADaM rows have a `DTYPE`.
    advice: Exclude them with `where`, unless you mean to take them as observed.
  repeated_ids:
    meaning: There is no `id`, and a column that looks like one repeats.
    advice: Set `id`, and select one row for each participant.
  row_names:
    meaning: Each row's extra first field was taken for R's row names.
    advice: Check the columns.
  logical_from_r:
    meaning: A logical column came through reticulate, which turns its `NA` into `TRUE`.
    advice: Pass the data frame [as a file](../running.md#from-r).
  encoding_assumed:
    meaning: The file is not UTF-8, and was read as Windows-1252.
    advice: If labels look wrong, set `data.encoding`.
Simulation:
  trials_refused:
    meaning: '`analyze` would refuse some simulated trials, such as those without events. They count as `failed`.'
    advice: Use a larger `n`.
  trials_failed:
    meaning: Some trials have no estimate. They are not in the bias, SD and RMSE, and neither cover nor reject.
    advice: Read the figures with the `failed` column.
  trials_infinite:
    meaning: Some estimates are infinite, so the bias, SD and RMSE look better than they are.
    advice: Use the risk difference.
  trials_without_interval:
    meaning: Some estimates have no interval, and neither cover nor reject.
    advice: Read the rates with the `without_interval` column.
  simulation_few_draws:
    meaning: The draws are too few for the confidence level, so coverage comes out low.
    advice: Use more draws.
  simulation_without_bic:
    meaning: There are clusters, or too many endpoints are categorical for `bic`.
    advice: Use `super_learner` or `fic`.
  target_outside_sizes:
    meaning: The size for the target power is outside the listed sizes.
    advice: Extend `n`.
  power_with_low_coverage:
    meaning: An estimator reaches the target power with intervals that miss the truth too often.
    advice: Do not plan on that estimator.
  long_simulation:
    meaning: The run will be slow; the message says how slow.
    advice: Start with fewer replicates and draws, or use [more cores](../running.md#more-cores-and-machines).
