"""The paired formula's power beside that of simulated trials, with many events and with few."""

from tables import command_line, print_table, run, with_error

from sksurvseq import PairedYLS
from sksurvseq.design import PairedDesign

# The two examples of PASS: the hazards, accrual, follow-up and loss, and the power wanted.
CASES = [(0.35, 0.5, 3, 2, 0.1, 0.8), (0.012, 0.021, 0.85, 1, 0.0, 0.9)]


def power_table(options):
    def row(position, treated, control, accrual, follow_up, loss, power):
        design = PairedDesign(
            hazard_treatment=treated,
            hazard_control=control,
            accrual=accrual,
            follow_up=follow_up,
            loss_hazard=loss,
            frailty=0.3,
        )
        size = design.sample_size(power)
        yield from (size.n_pairs, f"{size.events:.0f}", f"{size.power:.3f}")
        for variance in ("pooled", "unpooled"):
            test = PairedYLS("pepe-fleming", variance=variance)
            result = run(options, test, design.scenario(size.n_pairs), position)
            yield with_error(result.efficacy_rate, options.trials)

    header = ["Pairs", "Events", "Formula", "Simulated, pooled", "Simulated, unpooled"]
    print_table(options, "Sample size", header, row, CASES)


if __name__ == "__main__":
    power_table(command_line(__doc__))
