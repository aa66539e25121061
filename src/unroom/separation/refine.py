"""Re-estimating the RIRs from the take."""


def refine_rirs(scene, options):
    raise NotImplementedError
