"""How the algorithms tell of their progress: through the logger `lrtan_sparse`.

INFO records are milestones. DEBUG records are frequent, and each outdates the one before.
"""

import logging

log = logging.getLogger("lrtan_sparse")
