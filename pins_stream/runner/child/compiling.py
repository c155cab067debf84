"""In the child: fill the kernel cache."""

from pins_stream.base.kernel_cache import cache_root
from pins_stream.storage.locations import writing


def compile_once() -> None:
    from pins_stream import warmup

    with writing(cache_root()):
        warmup.main()
