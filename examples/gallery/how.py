"""One replica has the right mean. What is wrong with it?"""

import matplotlib.pyplot as plt

from wassertest import PairwiseW1Test, systems

energy = systems.ARMA(ar=[0.9], sigma=55).simulate(4, 5000, random_state=0).x
energy[3] *= 0.7
energy = (energy + 6700).rename("kinetic energy").assign_attrs(units="kJ/mol")

test = PairwiseW1Test().fit(energy)
print(test.summary())
_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
test.plot("distributions", ax=axes[0])
test.plot("quantiles", ax=axes[1])
