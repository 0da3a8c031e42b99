"""At 120 J the double pendulum is not ergodic. Which regimes do its trajectories fall into?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from wassertest import PairwiseW1Test, systems

omega = systems.DoublePendulum(energy=120).simulate(100, 50_000, random_state=0).omega1
test = PairwiseW1Test().fit(omega)
print(test.summary())

labels = test.labels_.values
print(f"{labels.max() + 1} groups, of sizes {np.bincount(labels).tolist()}")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
order = np.argsort(
    omega.mean("time").groupby(test.labels_.rename("label")).mean().values[labels], stable=True
)
PairwiseW1Test().fit(omega[order].drop_vars("trajectory")).plot(ax=left)
left.set(xlabel="trajectories, by group", ylabel="")
for label in range(min(labels.max() + 1, 6)):
    members = omega.values[labels == label]
    right.hist(
        members.ravel(),
        80,
        density=True,
        histtype="step",
        label=f"group {label}: {len(members)} runs",
    )
right.set(xlabel="omega1 (rad/s)", ylabel="density", title="The largest groups")
right.legend()
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/pendulum_regimes.png", dpi=110)
