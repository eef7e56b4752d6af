"""Running an edit in the background, for widgets and menu commands alike."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.notifications import notification_manager, show_error

from napari_resample._progress import Cancelled
from napari_resample._runtime import store
from napari_resample.actions._core.subject import stage_of
from napari_resample.layers import _history
from napari_resample.layers._edit import Computed, Edit, LayerChangedError
from napari_resample.plugin import _viewer

from ._job import Job

T = TypeVar("T")

#: Errors whose message is written for the user; any other keeps its traceback.
EXPLAINED = (
    ValueError,
    TypeError,
    MemoryError,
    OSError,
    ImportError,
    LayerChangedError,
)
CANCELLED = "Cancelled. Nothing was changed."


class EditRun(Generic[T]):
    """Edits of different layers on their way. Removing one of the layers cancels all.

    When it ends, `on_done` gets a text for the user, and whether that is an error which
    has been notified. The text is what `report` makes of each edit's first layer and
    result, and the names of all the layers that changed.
    """

    def __init__(
        self,
        owner: Any,
        viewer: ViewerModel,
        edits: list[Edit[T]],
        *,
        on_progress: Callable[[float, str], None],
        report: Callable[[Layer, T], str],
        on_done: Callable[[str, bool], None],
        prepare: Callable[[], None] = lambda: None,
        new_layers: bool = False,
    ) -> None:
        self._viewer = viewer
        self._edits = edits
        self._report = report
        self._on_done = on_done
        self._new_layers = new_layers

        def compute() -> list[Computed[T]]:
            prepare()
            results = []
            for index, edit in enumerate(edits):
                with stage_of(index, edits):
                    if new_layers:
                        edit.detach()
                    results.append(edit.compute())
            return results

        self._job = Job(owner, compute, on_progress, self._finish)
        viewer.layers.events.removed.connect(self._on_layer_removed)

    def cancel(self) -> None:
        """Stop, leaving the layers as they are."""
        self._job.cancel()

    def _on_layer_removed(self, event: Any) -> None:
        if any(event.value in edit.layers for edit in self._edits):
            self.cancel()

    def _finish(self, future: Future[list[Computed[T]]]) -> None:
        self._viewer.layers.events.removed.disconnect(self._on_layer_removed)
        failed = False
        try:
            line = self._deliver(list(zip(self._edits, future.result(), strict=True)))
        except Cancelled:
            line = CANCELLED
        except Exception as error:
            line, failed = notify(error), True
        finally:
            # Qt may hold on to this object, which must not keep the pixels alive.
            del self._edits, self._viewer
        self._on_done(line, failed)

    def _deliver(self, done: list[tuple[Edit[T], Computed[T]]]) -> str:
        if self._new_layers:
            groups = [edit.as_new_layers(computed) for edit, computed in done]
            for made in groups:
                self._viewer.layers.extend(reversed(made))
        else:
            leads = _viewer.named([edit.layers[0] for edit, _ in done])
            if not (done := [pair for pair in done if not pair[0].is_idle(pair[1])]):
                return f"Nothing to do: these options leave {leads} as it is."
            steps = [edit.states(computed) for edit, computed in done]
            with _viewer.keeping_view(self._viewer):
                _history.push(*steps)
            threading.Thread(target=store.trim, name="resample-history").start()
            groups = [list(states) for states in steps]
        lines = []
        for (edit, computed), group in zip(done, groups, strict=True):
            lead = [*group, *edit.layers][0]
            if line := self._report(lead, computed.value):
                lines.append(f"{lead.name}: {line}" if len(done) > 1 else line)
        if changed := [layer for group in groups for layer in group]:
            _viewer.share_keys(self._viewer, changed)
            verb = "Made" if self._new_layers else "Changed"
            lines.append(f"{verb} {_viewer.named(changed)}.")
        return "\n".join(lines)


def notify(error: Exception) -> str:
    """Show an error as one of napari's notifications, and return its message."""
    message = str(error) or type(error).__name__
    if isinstance(error, EXPLAINED):
        show_error(message)
    else:
        notification_manager.receive_error(type(error), error, error.__traceback__)
    return message
