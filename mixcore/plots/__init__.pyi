from .notebook import criteria as criteria
from .notebook import distribution as distribution
from .notebook import outcomes as outcomes
from .notebook import profiles as profiles
from .notebook import ratings as ratings
from .notebook import residuals as residuals
from .notebook import scatter as scatter
from .notebook import shares as shares
