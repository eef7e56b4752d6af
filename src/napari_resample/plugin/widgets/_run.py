"""Running an edit in the background, for widgets and menu commands alike."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

from napari.components import LayerList
from napari.layers import Layer
from napari.utils.notifications import notification_manager, show_error

from napari_resample._progress import Cancelled
from napari_resample._runtime import store
from napari_resample.layers import _history
from napari_resample.layers._edit import Computed, Edit, LayerChangedError

from ._job import Job

T = TypeVar("T")

#: Errors whose message is written for the user; any other keeps its traceback.
EXPLAINED = (ValueError, TypeError, MemoryError, OSError, LayerChangedError)
CANCELLED = "Cancelled. Nothing was changed."


class EditRun(Generic[T]):
    """An edit on its way. Removing one of its layers cancels it.

    When it ends, `on_done` gets a line for the user: the one that `report` makes of
    the first layer and the result, `CANCELLED`, or an error that has been notified.
    """

    def __init__(
        self,
        owner: Any,
        layers: LayerList,
        edit: Edit[T],
        *,
        on_progress: Callable[[float, str], None],
        report: Callable[[Layer, T], str],
        on_done: Callable[[str], None],
        prepare: Callable[[], None] = lambda: None,
        new_layers: bool = False,
    ) -> None:
        self._layers = layers
        self._edit = edit
        self._report = report
        self._on_done = on_done
        self._new_layers = new_layers

        def compute() -> Computed[T]:
            prepare()
            return edit.compute()

        self._job = Job(owner, compute, on_progress, self._finish)
        layers.events.removed.connect(self._on_layer_removed)
        free_history_on_removal(layers)

    def cancel(self) -> None:
        """Stop, leaving the layers as they are."""
        self._job.cancel()

    def _on_layer_removed(self, event: Any) -> None:
        if event.value in self._edit.layers:
            self.cancel()

    def _finish(self, future: Future[Computed[T]]) -> None:
        self._layers.events.removed.disconnect(self._on_layer_removed)
        try:
            line = self._deliver(future.result())
        except Cancelled:
            line = CANCELLED
        except Exception as error:
            line = notify(error)
        finally:
            # Qt may hold on to this object, which must not keep the pixels alive.
            del self._edit
        self._on_done(line)

    def _deliver(self, computed: Computed[T]) -> str:
        if self._new_layers:
            made = self._edit.as_new_layers(computed)
            self._layers.extend(reversed(made))
            return self._report([*made, *self._edit.layers][0], computed.value)
        self._edit.commit(computed)
        threading.Thread(target=store.trim, name="resample-history").start()
        return self._report(self._edit.layers[0], computed.value)


def notify(error: Exception) -> str:
    """Show an error as one of napari's notifications, and return its message."""
    message = str(error) or type(error).__name__
    if isinstance(error, EXPLAINED):
        show_error(message)
    else:
        notification_manager.receive_error(type(error), error, error.__traceback__)
    return message


def free_history_on_removal(layers: LayerList) -> None:
    """Forget a layer's history when it leaves the list, whoever still holds it."""
    layers.events.removed.connect(_free_history)


def _free_history(event: Any) -> None:
    # A plain function is connected once, and stays so after its widget has gone.
    _history.forget(event.value)
