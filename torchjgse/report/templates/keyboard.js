// A long list of names is one stop for the Tab key. The arrow keys move within it.

function makeOneStop(list, stop = list.querySelector("button")) {
  for (const button of list.querySelectorAll("button")) button.tabIndex = button === stop ? 0 : -1;
}

function focusWithin(list, button) {
  makeOneStop(list, button);
  button.focus();
}

document.addEventListener("keydown", (event) => {
  const list = event.target.closest("[data-one-stop]");
  if (!list || event.altKey || event.ctrlKey || event.metaKey) return;
  const buttons = [...list.querySelectorAll("button")];
  const place = buttons.indexOf(event.target);
  const next = {
    ArrowDown: place + 1,
    ArrowRight: place + 1,
    ArrowUp: place - 1,
    ArrowLeft: place - 1,
    Home: 0,
    End: buttons.length - 1,
  }[event.key];
  if (!buttons[next]) return;
  event.preventDefault();
  focusWithin(list, buttons[next]);
});

for (const list of document.querySelectorAll("[data-one-stop]")) makeOneStop(list);
