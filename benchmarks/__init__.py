"""Speed and accuracy studies. Run one from the project's root: python -m benchmarks.recommendation"""

import warnings

warnings.filterwarnings("ignore", category=UserWarning)  # MixcoreWarning is one, and a study fits thousands of tables
