"""Live curves in Weights & Biases: python examples/weights_and_biases.py"""

import wandb

import vmcspring


def train(config, mode="offline"):  # "offline" needs no account; "online" uploads
    with wandb.init(project="vmcspring", config=config, mode=mode) as run:
        begun = set()

        def log(phase, iteration, metrics):
            if phase not in begun:  # each phase counts its own iterations
                begun.add(phase)
                run.define_metric(f"{phase}/*", step_metric=f"{phase}/iteration")
            run.log({f"{phase}/{name}": value for name, value in metrics.items()})

        result = vmcspring.run(config, callback=log)
        run.summary.update({"energy": result.energy, "error": result.error})
    return result


if __name__ == "__main__":
    train({"system": {"molecule": "He"}})
