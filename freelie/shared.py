"""What `freelie` exports for the simulator beside its public names."""

from freelie._clashes import require_ours
from freelie._lazy import lazy_exports
from freelie.errors import did_you_mean
from freelie.printing import columns

__all__ = ["columns", "did_you_mean", "lazy_exports", "require_ours"]
