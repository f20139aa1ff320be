"""The calling interpreter as Jupyter's `python3` kernel, whatever kernelspecs the machine has."""

import os
import sys
import tempfile
from typing import Any

from ipykernel.kernelspec import RESOURCES, get_kernel_dict
from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

LONGEST_SOCKET_PATH = 95


class OwnKernelSpecs(KernelSpecManager):
    """The machine's kernels, but with `python3` meaning this interpreter."""

    def find_kernel_specs(self) -> dict[str, str]:
        return super().find_kernel_specs() | {NATIVE_KERNEL_NAME: str(RESOURCES)}

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        if kernel_name.lower() == NATIVE_KERNEL_NAME:
            return KernelSpec(resource_dir=str(RESOURCES), **get_kernel_dict())
        return super().get_kernel_spec(kernel_name)


class BatchKernel(AsyncKernelManager):
    """A kernel that runs one notebook and writes nothing to the terminal."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=OwnKernelSpecs(), **options)
        # Kernels that start together can pick the same TCP port, so use socket files where they exist.
        sockets = os.path.join(tempfile.gettempdir(), "kernel")
        if sys.platform != "win32" and len(os.fsencode(sockets)) <= LONGEST_SOCKET_PATH:
            self.transport, self.ip = "ipc", sockets

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        with open(os.devnull, "wb") as nowhere:  # the notebook has a copy of both streams
            await super().start_kernel(stdout=nowhere, stderr=nowhere, **options)
