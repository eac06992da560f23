"""What is asked of a plan: doses, limits and protocols, and the one builder of a problem."""

from core.prescription.checklist import Need, needs_of
from core.prescription.prescription import Aim, Prescription
from core.prescription.protocol_files import all_protocols, protocol_from, save_protocol
from core.prescription.texts import parse_volume_limits, volume_limits_text

__all__ = [
    "Aim",
    "Need",
    "Prescription",
    "all_protocols",
    "needs_of",
    "parse_volume_limits",
    "protocol_from",
    "save_protocol",
    "volume_limits_text",
]
