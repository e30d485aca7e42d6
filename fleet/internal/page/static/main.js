// Keeps the page's state, asks the server for news, and paints the view that the address names.
import {call, get} from "./api.js";
import {approvals} from "./approvals.js";
import {dismiss} from "./decide.js";
import {h, update} from "./dom.js";
import {fault, faults} from "./faults.js";
import {bar, login, warning} from "./frame.js";
import {host} from "./host.js";
import {hosts} from "./hosts.js";
import {joins} from "./joins.js";
import {address, note, number} from "./parts.js";

const views = new Map(Object.entries({hosts, host, faults, fault, approvals, joins}));

// In milliseconds: how often to ask for the summary, how often to fetch a view although the summary is
// the same, how old the last answer may be before it is called out of date, and how long to let typing go on.
const pollEvery = 1000, reloadEvery = 10_000, staleAfter = 8000, typingPause = 150;

const app = {
  user: undefined, // null once the server has asked for a login
  route: null,
  summary: null,
  view: null, // its data or the server's refusal, the summary that it goes with, and when it was fetched
  heard: 0,
  trouble: null,
  loginProblem: null,
  refine,
};

let round = 0, timer;

// schedule also voids the round that is under way, so that a late answer never replaces a newer one.
function schedule(delay, force) {
  const mine = ++round;
  clearTimeout(timer);
  if (force && app.view) app.view.fetched = 0;
  timer = setTimeout(async () => {
    const news = await ask().catch(error => error.status === 401 ? loggedOut() : {trouble: error.message});
    if (mine !== round) return;
    Object.assign(app, news);
    if (app.user !== null) schedule(pollEvery);
    paint();
  }, delay);
}

const loggedOut = () => ({user: null, summary: null, view: null, heard: 0, trouble: null});

async function ask() {
  // A view that is being opened does not wait for a count of all hosts, if the last one is fresh.
  const reuse = !app.view && !app.trouble && Math.abs(Date.now() - app.heard) < 2 * pollEvery;
  const {route} = app, heard = reuse ? app.heard : Date.now();
  const user = app.user ?? await get("session");
  const summary = reuse ? app.summary : await get("summary"), version = JSON.stringify(summary);
  let {view} = app;
  if (view?.version !== version || Math.abs(heard - view.fetched) > reloadEvery) {
    view = {version, fetched: heard};
    try {
      view.data = await views.get(route.view).load(route.parameters);
    } catch (error) {
      if (error.status !== 400 && error.status !== 404) throw error;
      view.refusal = error.message;
    }
  }
  return {user, summary, view, heard, trouble: null};
}

const isStale = () => Boolean(app.trouble) || app.heard > 0 && Date.now() - app.heard > staleAfter;

function paint() {
  const root = document.getElementById("app"), stale = isStale();
  document.body.classList.toggle("stale", stale);
  if (app.user === null) {
    document.title = "Log in · dendro fleet";
    dismiss();
    update(root, login(app.loginProblem, logIn));
    document.getElementById("token").focus();
    return;
  }
  const {title, render} = views.get(app.route.view);
  const alarms = stale ? ["Out of date"] : ["bad", "silent"].filter(state => app.summary?.[state]).map(state => `${number(app.summary[state])} ${state}`);
  document.title = [...alarms, title(app.route.parameters), "dendro fleet"].join(" · ");
  const content = !app.view ? note("Loading…") : app.view.data ? render(app.view.data, app) : h("p.empty", app.view.refusal);
  update(root, app.user && bar(app, stale, logOut), stale && warning(app), h("main", {id: "view", tabindex: -1}, content));
}

async function logIn(token) {
  try {
    Object.assign(app, {user: await call("POST", "session", {token}), loginProblem: null});
    schedule(0);
  } catch (error) {
    app.loginProblem = error.status === 401 ? "The server does not know this token." : error.message;
  }
  paint();
}

async function logOut() {
  try {
    await call("DELETE", "session");
  } catch (error) {
    if (error.status !== 401) return alert("You are still logged in. " + error.message);
  }
  Object.assign(app, loggedOut());
  schedule(0);
  paint();
}

function readRoute() {
  const [name, search] = location.hash.slice(1).split("?");
  const view = views.has(name) ? name : "hosts";
  app.route = {view, tab: views.get(view).tab, parameters: Object.fromEntries(new URLSearchParams(search))};
}

// refine changes the view's parameters as the operator types, with no new entry in the browser's history.
function refine(parameters) {
  history.replaceState(null, "", address(app.route.view, parameters));
  readRoute();
  schedule(typingPause, true);
}

addEventListener("hashchange", () => {
  readRoute();
  app.view = null;
  schedule(0);
  paint();
  document.getElementById("view")?.focus({preventScroll: true});
  scrollTo(0, 0);
});
addEventListener("decided", () => schedule(0, true));
addEventListener("loaded", paint);

// A request that hangs, or a computer that has slept, gives no error to paint.
const watch = () => isStale() !== document.body.classList.contains("stale") && paint();
setInterval(watch, pollEvery);
document.addEventListener("visibilitychange", () => {
  watch();
  if (!document.hidden) schedule(0);
});

readRoute();
schedule(0);
