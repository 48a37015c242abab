from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a solve takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
