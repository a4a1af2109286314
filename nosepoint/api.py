"""The public Python API, re-exported as ``nosepoint.<name>``."""

from nosepoint.analysis.equivalent import BalancedEquivalent
from nosepoint.analysis.indices.index import IndexValue
from nosepoint.analysis.indices.report import indices
from nosepoint.analysis.indices.stress import ReactiveStress, reactive_stress
from nosepoint.analysis.margin import find_nose
from nosepoint.analysis.operating_point import Analysis, analyze
from nosepoint.analysis.planning.dispatch import Dispatch, plan_dispatch
from nosepoint.analysis.planning.outages import Outages, plan_outages
from nosepoint.analysis.planning.phases import PhaseChanges, plan_phases
from nosepoint.analysis.planning.region import Region, plan_region
from nosepoint.analysis.planning.relief import Plan, plan_shed, plan_support
from nosepoint.analysis.power_flow import exact_vsi, power_flow, power_flows
from nosepoint.analysis.profile_margins import ProfileAnalysis, analyze_profile
from nosepoint.analysis.results import Nose, PowerFlow, PowerFlows
from nosepoint.analysis.studies.published.catalogue import study
from nosepoint.analysis.studies.published.report import StudyReport
from nosepoint.grid.errors import (
    InputError,
    MissingExtraError,
    NosepointError,
    NoSolutionError,
    NotRadialError,
)
from nosepoint.grid.formats import load, save
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Shunt, Source
from nosepoint.grid.profile import Profile, load_profile

__all__ = [
    "Analysis",
    "BalancedEquivalent",
    "Bus",
    "Dispatch",
    "Feeder",
    "Generator",
    "IndexValue",
    "InputError",
    "Line",
    "Load",
    "MissingExtraError",
    "NoSolutionError",
    "Nose",
    "NosepointError",
    "NotRadialError",
    "Outages",
    "PhaseChanges",
    "Plan",
    "PowerFlow",
    "PowerFlows",
    "Profile",
    "ProfileAnalysis",
    "ReactiveStress",
    "Region",
    "Shunt",
    "Source",
    "StudyReport",
    "analyze",
    "analyze_profile",
    "exact_vsi",
    "find_nose",
    "indices",
    "load",
    "load_profile",
    "plan_dispatch",
    "plan_outages",
    "plan_phases",
    "plan_region",
    "plan_shed",
    "plan_support",
    "power_flow",
    "power_flows",
    "reactive_stress",
    "save",
    "study",
]
