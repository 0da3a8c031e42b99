"""Do a double pendulum's trajectories share one joint law of angles and velocities?"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from wassertest import PairwiseW1Test, systems
from wassertest.preprocessing import Slices

_, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
for (left, right), energy in zip(axes, (12, 120), strict=True):
    runs = systems.DoublePendulum(energy).simulate(10, 50_000, burn_in=50_000, random_state=0)
    test = make_pipeline(Slices(), PairwiseW1Test()).fit(runs)[-1]
    print(test.summary())

    furthest = test.distance_.max("observable").argmax(...)
    for k in map(int, furthest.values()):
        left.plot(runs.omega1[k, ::20], runs.omega2[k, ::20], ".", ms=2, label=f"trajectory {k}")
    left.set(xlabel="omega1 (rad/s)", ylabel="omega2 (rad/s)", title=f"{energy} J: {test.verdict_}")
    left.legend(title="furthest apart", markerscale=4)
    test.plot("ranking", ax=right)
