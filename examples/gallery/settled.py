"""The chains agree with one another. Have they settled?"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

from wassertest import PairwiseW1Test, systems
from wassertest.preprocessing import Segments

chains = systems.ARMA(ar=[0.7], sigma=0.7).simulate(4, 2000, random_state=1).x
chains += np.linspace(0, 1, 2000)

whole = PairwiseW1Test().fit(chains)
halves = make_pipeline(Segments(), PairwiseW1Test()).fit(chains)[-1]
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
whole.plot("traces", ax=left).set_title(f"Whole chains: {whole.verdict_}", loc="left")
halves.plot("pairs", ax=right).set_title(f"Their halves: {halves.verdict_}", loc="left")
