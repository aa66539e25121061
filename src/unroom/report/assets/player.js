"use strict";

const SKIP_SECONDS = 2;

/** As in 0:07.4 or 1:02:03.0. */
function clock(seconds) {
  const tenths = Math.round(seconds * 10);
  const minutes = Math.floor(tenths / 600);
  const rest = ((tenths % 600) / 10).toFixed(1).padStart(4, "0");
  const hours = Math.floor(minutes / 60);
  return hours ? `${hours}:${String(minutes % 60).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

/** Tracks that share a playhead. The chosen track's audio element holds the position and plays. */
class Deck {
  constructor(root) {
    this.root = root;
    this.seconds = Number(root.dataset.seconds);
    this.tracks = [...root.querySelectorAll(".track")];
    this.track = this.tracks[0];
    this.button = root.querySelector(".play");
    this.button.addEventListener("click", () => this.toggle());
    root.addEventListener("keydown", (event) => this.onKey(event));
    for (const track of this.tracks) {
      track.querySelector(".choose").addEventListener("click", () => this.hear(track));
      for (const type of ["play", "pause", "ended", "error"]) {
        track.querySelector("audio").addEventListener(type, () => this.draw());
      }
    }
    for (const timeline of root.querySelectorAll(".timeline")) {
      timeline.addEventListener("click", (event) => this.onTimeline(timeline, event));
    }
    this.choose(this.track);
  }

  get audio() {
    return this.track.querySelector("audio");
  }

  choose(track) {
    if (track !== this.track) {
      const { currentTime, paused, ended } = this.audio;
      this.audio.pause();
      this.track = track;
      this.audio.currentTime = ended ? 0 : currentTime;
      if (!paused) this.play();
    }
    for (const each of this.tracks) {
      each.classList.toggle("chosen", each === track);
      each.querySelector(".choose").setAttribute("aria-pressed", each === track);
    }
    this.draw();
  }

  hear(track) {
    this.choose(track);
    this.play();
  }

  play() {
    for (const other of document.querySelectorAll("audio")) {
      if (other !== this.audio && !other.paused) other.pause();
    }
    // A quick switch cancels the request, which is no fault; `draw` shows a real one.
    this.audio.play().catch(() => this.draw());
  }

  toggle() {
    if (this.audio.paused) this.play();
    else this.audio.pause();
  }

  seek(seconds) {
    this.audio.currentTime = Math.min(Math.max(seconds, 0), this.seconds);
    this.draw();
  }

  /** Choose the next track that is not folded away, up (-1) or down (1). */
  step(direction) {
    const shown = this.tracks.filter((track) => track === this.track || !track.closest("details:not([open])"));
    this.choose(shown.at((shown.indexOf(this.track) + direction) % shown.length));
    this.track.querySelector(".choose").focus();
  }

  onTimeline(timeline, event) {
    const box = timeline.getBoundingClientRect();
    this.choose(timeline.closest(".track") ?? this.track);
    this.seek(((event.clientX - box.left) / box.width) * this.seconds);
    this.button.focus({ preventScroll: true });
  }

  onKey(event) {
    const action = {
      " ": () => this.toggle(),
      ArrowLeft: () => this.seek(this.audio.currentTime - SKIP_SECONDS),
      ArrowRight: () => this.seek(this.audio.currentTime + SKIP_SECONDS),
      ArrowUp: () => this.step(-1),
      ArrowDown: () => this.step(1),
    }[event.key];
    if (!action || event.altKey || event.ctrlKey || event.metaKey || event.target.matches("summary")) return;
    event.preventDefault();
    action();
  }

  draw() {
    const { currentTime, paused, error } = this.audio;
    const playing = !paused && !error;
    const label = playing ? "Pause" : "Play";
    if (this.button.textContent !== label) this.button.textContent = label;
    this.root.style.setProperty("--playhead", `${Math.min(100, (100 * currentTime) / this.seconds)}%`);
    this.root.querySelector(".time").textContent = clock(currentTime);
    this.root.querySelector(".ruler").setAttribute("aria-valuenow", currentTime.toFixed(1));
    this.root.querySelector(".fault").hidden = !error;
    cancelAnimationFrame(this.frame);
    if (playing) this.frame = requestAnimationFrame(() => this.draw());
  }
}

for (const root of document.querySelectorAll(".deck")) new Deck(root);
