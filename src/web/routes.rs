//! What each path answers. Nothing that a viewer can reach changes the gateway.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Query, Request, State};
use axum::http::header::{self, HeaderName};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};

use super::points::{self, Table};
use super::query::Source;
use super::records::{self, Records};
use super::snapshots::{Failure, Snapshot};
use super::traffic::{self, Recorder};
use super::{access, metrics};
use crate::engine::Overview;
use crate::gateway::Trial;
use crate::util::log;

const SCRIPT: &str = "text/javascript; charset=utf-8";
/// Path, content type and content.
const ASSETS: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ("/common.js", SCRIPT, include_str!("page/common.js")),
    ("/overview.js", SCRIPT, include_str!("page/overview.js")),
    ("/page.js", SCRIPT, include_str!("page/page.js")),
    ("/points.js", SCRIPT, include_str!("page/points.js")),
    ("/records.js", SCRIPT, include_str!("page/records.js")),
    ("/traffic.js", SCRIPT, include_str!("page/traffic.js")),
    ("/trend.js", SCRIPT, include_str!("page/trend.js")),
];
const HEADERS: [(HeaderName, &str); 3] = [
    (header::CONTENT_SECURITY_POLICY, "default-src 'self'; frame-ancestors 'none'"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
];

pub struct Shared {
    pub source: Source,
    overview: Snapshot<Overview>,
    points: Snapshot<Table>,
    events: Snapshot<Records>,
    audit: Snapshot<Records>,
    recorder: Recorder,
}

type Site = State<Arc<Shared>>;
type Answer = Result<Response, Failure>;

impl Shared {
    pub fn new(source: Source) -> Self {
        let (overview, points, events, audit, recorder) = Default::default();
        Self { source, overview, points, events, audit, recorder }
    }

    async fn overview(&self) -> Result<Arc<Overview>, Failure> {
        self.overview.get(self.source.ask(super::Query::Overview)).await
    }
}

pub fn for_viewers(shared: &Arc<Shared>) -> Router {
    let assets = ASSETS.iter().fold(Router::new(), |router, &(path, content_type, content)| {
        router.route(path, get(async move || ([(header::CONTENT_TYPE, content_type)], content)))
    });
    assets
        .route("/api/status", get(status))
        .route("/api/points", get(points))
        .route("/api/traffic", get(recent_traffic))
        .route("/api/events", get(events))
        .route("/api/audit", get(audit))
        .route("/metrics", get(metrics))
        .route("/health", get(health))
        .layer(middleware::from_fn_with_state(Arc::clone(shared), guard))
        .with_state(Arc::clone(shared))
}

pub fn for_tools(shared: &Arc<Shared>) -> Router {
    Router::new()
        .route("/api/status", get(status))
        .route("/frames", get(frames))
        .route("/signals", post(signals))
        .route("/log", get(recent_log))
        .route("/trial", post(trial))
        .with_state(Arc::clone(shared))
}

async fn guard(
    site: Site,
    Extension(local): Extension<IpAddr>,
    request: Request,
    next: Next,
) -> Response {
    let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
    if !host.is_some_and(|host| access::is_own_host(&site.source.config.load().web, host, local)) {
        let advice = "this gateway is not known under that host name; add it to `web.hosts`\n";
        return (StatusCode::FORBIDDEN, advice).into_response();
    }
    let mut response = next.run(request).await;
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

async fn status(site: Site) -> Answer {
    Ok(Json(&*site.overview().await?).into_response())
}

async fn points(site: Site, Query(filter): Query<points::Filter>) -> Answer {
    let table = site.points.get(Table::copy(&site.source)).await?;
    Ok(Json(table.search(&filter)).into_response())
}

async fn events(site: Site, Query(filter): Query<records::Filter>) -> Answer {
    Ok(site.events.get(Records::of_events(&site.source)).await?.answer(&filter))
}

async fn audit(site: Site, Query(filter): Query<records::Filter>) -> Answer {
    let audit = async { Ok(Records::of_audit()) };
    Ok(site.audit.get(audit).await?.answer(&filter))
}

async fn signals(site: Site, Json(station): Json<Option<String>>) -> Answer {
    Ok(Json(Table::copy(&site.source).await?.signal_lists(station.as_deref())).into_response())
}

async fn recent_log() -> String {
    let lines = log::recent().into_iter();
    lines
        .map(|it| format!("{:.3} {:>5} {}\n", it.time, it.level, it.message.replace('\n', " ")))
        .collect()
}

async fn trial(site: Site, Extension(user): Extension<u32>, Json(trial): Json<Trial>) -> Answer {
    let outcome = site.source.ask(|answer| super::Query::Trial(trial, user, answer)).await?;
    Ok(Json(outcome).into_response())
}

async fn recent_traffic(site: Site, Query(filter): Query<traffic::Filter>) -> Answer {
    Ok(Json(site.recorder.recent(&site.source, &filter).await?).into_response())
}

async fn frames(site: Site) -> Answer {
    Ok(traffic::stream(site.source.clone()).await?.into_response())
}

async fn metrics(site: Site) -> Answer {
    let text = metrics::encode(&*site.overview().await?);
    Ok(([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], text).into_response())
}

/// A dead station is not the gateway's illness.
async fn health(site: Site) -> Answer {
    Ok(match &site.overview().await?.journal.fault {
        Some(fault) => {
            (StatusCode::SERVICE_UNAVAILABLE, format!("journal: {fault}\n")).into_response()
        }
        None => "ok\n".into_response(),
    })
}
