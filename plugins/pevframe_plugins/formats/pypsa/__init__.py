"""Networks of PyPSA.

reading       network opens the file, and components records which attributes were read
translating   importer calls generators, commitment, links, branches, stores and caps, which write
              into a draft of the study. capacity has the sizes
own rules     the few that no plugin has a column for: data, rules, and the audit in check
"""

from pevframe_plugins.formats.pypsa.plugin import Pypsa

__all__ = ["Pypsa"]
