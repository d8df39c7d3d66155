"""What is public stays for good, so a name is added here only on purpose."""

import inspect

import pytest

import skboot

MODULES = {
    "": """AutoregressiveBootstrap BlockBootstrap BootstrapVariance Distribution JackknifeSE
        QuantileSpread ResidualBootstrapRegressor Samples Summary Truncated bagged_variances
        bootstrap_test combine compare_samples
        optimal_block_length p_value_range required_resamples summary_table variance_cv""",
    "datasets": "load_aspirin load_law_school",
    "exceptions": """LeakageWarning MissingTermWarning MonteCarloWarning ReliabilityWarning
        ResampleError ResampleWarning SkbootWarning""",
    "inspection": """BootstrapImportance Coefficients MarginalEffects PartialDependence
        Predictions""",
    "model_selection": """BootstrapScore BootstrapSelector Comparison IntervalScorer
        OneStandardError OutOfBag bootstrap_curve bootstrap_metric compare_candidates
        cross_val_interval""",
    "plots": """BandDisplay CandidatesDisplay ConvergenceDisplay CurveDisplay ForestDisplay
        HistogramDisplay InfluenceDisplay QQDisplay RankDisplay SimulationBoxDisplay
        SimulationDisplay""",
    "schemes": """Bayesian Exhaustive Frequency Independent MOutOfN Parametric
        ReplicateWeights Sectioning Smoothed Subsample gray_code""",
    "simulation": "simulate",
    "statistics": "Quantile TrimmedMean UStatistic Vectorized",
}


@pytest.mark.parametrize("name", MODULES)
def test_each_module_exports_the_listed_names(name):
    module = getattr(skboot, name, skboot)
    exported = {n for n in module.__all__ if not inspect.ismodule(getattr(module, n))}
    assert exported == set(MODULES[name].split())


@pytest.mark.parametrize(
    ("instance", "members"),
    [
        (skboot.Truncated(), "floor rho"),
        (skboot.QuantileSpread(), "alpha"),
        (skboot.statistics.Quantile(0.5), "q"),
        (skboot.statistics.TrimmedMean(), "p"),
        (skboot.Samples([1, 2]), "names samples"),
        (skboot.JackknifeSE().fit(range(9)).summary(), "notes to_frame to_latex"),
        (
            skboot.JackknifeSE().fit(range(9)).distribution_,
            """acceleration apply bagged bias bias_correction cdf comparisons conf_int
            conf_int_error contrast covariance estimate explain from_replicates interval
            joint_test mc_error mse n_valid p_value_range p_values pivots plot quantile
            ranks replicates select std_error summary term_intervals term_names to_frame
            variance weights""",
        ),
    ],
)
def test_settings_and_results_show_none_of_their_workings(instance, members):
    assert [name for name in dir(instance) if name[0] != "_"] == members.split()
