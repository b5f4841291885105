-- A ledger of format 1, as that format's first release wrote it. Never edit this.
PRAGMA application_id = 1296385355;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE events (
        seq INTEGER PRIMARY KEY,
        task TEXT NOT NULL,
        at REAL NOT NULL,
        kind TEXT NOT NULL,
        actor TEXT NOT NULL,
        data TEXT NOT NULL
    );
INSERT INTO "events" VALUES(1,'finished',1799139603.0,'accepted','client:desk','{"phone":"p1","booking":1,"start":1799139796.4340963,"end":1799140396.4340963,"distance_km":1.1119508023346725,"origin":[47.61,-122.33],"ready_at":1799139663.0,"max_speed_kmh":30.0,"capabilities":["medic"],"moved_from":null,"reason":null,"detail":null,"why":"the shortest move","verdicts":{"had_slot":2},"nearest":[["p1","had_slot",1.11],["p2","had_slot",13.34]]}');
INSERT INTO "events" VALUES(2,'finished',1799139604.0,'done','phone:p1','{"phone":"p1","reported_at":1799139604.0}');
INSERT INTO "events" VALUES(3,'refused',1799139605.0,'rejected','client:desk','{"verdicts":{"lacks_capability":2},"nearest":[["p1","lacks_capability",0.0],["p2","lacks_capability",13.34]],"reason":"no_capable_phone","detail":"no phone has diver"}');
INSERT INTO "events" VALUES(4,'moved',1799139606.0,'accepted','client:desk','{"phone":"p1","booking":1,"start":1799139666.0,"end":1799140266.0,"distance_km":0.0,"origin":[47.62,-122.33],"ready_at":1799139666.0,"max_speed_kmh":30.0,"capabilities":["medic"],"moved_from":null,"reason":null,"detail":null,"why":"the shortest move","verdicts":{"had_slot":2},"nearest":[["p1","had_slot",0.0],["p2","had_slot",13.34]]}');
INSERT INTO "events" VALUES(5,'moved',1799139607.0,'moved','coordinator','{"phone":"p2","booking":2,"start":1799141268.2091553,"end":1799141868.2091553,"distance_km":13.343409628023299,"origin":[47.5,-122.33],"ready_at":1799139667.0,"max_speed_kmh":30.0,"capabilities":["medic"],"moved_from":"p1","reason":"declined","detail":"p1 declined","why":"the shortest move","verdicts":{"unavailable":1,"had_slot":1},"nearest":[["p1","unavailable",0.0],["p2","had_slot",13.34]]}');
CREATE TABLE meta (
        only INTEGER PRIMARY KEY CHECK (only = 1),
        record TEXT NOT NULL
    );
INSERT INTO "meta" VALUES(1,'{"region":"default","scale":1.0,"follows_wall":false,"wall":1799139608.0,"time":1799139608.0,"epoch":"ce67ae1715fe","commits":2,"plan_revision":8}');
CREATE TABLE outbox (
        commit_number INTEGER PRIMARY KEY,
        replies TEXT NOT NULL
    );
INSERT INTO "outbox" VALUES(2,'[["meek/v1/default/tasks/reply/desk","{\"op\":\"submit\",\"id\":\"finished\",\"outcome\":\"accepted\",\"phone\":\"p1\",\"booking\":1,\"start\":\"2027-01-05T09:03:16.434096Z\",\"end\":\"2027-01-05T09:13:16.434096Z\",\"distance_km\":1.112}"],["meek/v1/default/tasks/reply/desk","{\"op\":\"submit\",\"id\":\"refused\",\"outcome\":\"rejected\",\"reason\":\"no_capable_phone\",\"detail\":\"no phone has diver\"}"],["meek/v1/default/tasks/reply/desk","{\"op\":\"submit\",\"id\":\"moved\",\"outcome\":\"accepted\",\"phone\":\"p1\",\"booking\":1,\"start\":\"2027-01-05T09:01:06Z\",\"end\":\"2027-01-05T09:11:06Z\",\"distance_km\":0.0}"]]');
CREATE TABLE phones (
        id TEXT PRIMARY KEY,
        record TEXT NOT NULL
    );
INSERT INTO "phones" VALUES('p1','{"id":"p1","enrolled":true,"capabilities":["medic"],"max_speed_kmh":30.0,"available_until":null,"confirms":false,"origin":{"lat":47.62,"lon":-122.33,"at":1799139604.0,"doubtful":false},"fix":{"lat":47.62,"lon":-122.33,"at":1799139604.0,"doubtful":false},"heard_at":1799139604.0,"dated_at":null,"report_age_s":0.0,"digests":[3816063005],"offline_since":null,"connection":"c1","connected_at":null,"past_connections":[],"suspect":false,"revision":7,"plan":[]}');
INSERT INTO "phones" VALUES('p2','{"id":"p2","enrolled":true,"capabilities":["medic"],"max_speed_kmh":30.0,"available_until":null,"confirms":false,"origin":{"lat":47.5,"lon":-122.33,"at":1799139601.0,"doubtful":false},"fix":{"lat":47.5,"lon":-122.33,"at":1799139601.0,"doubtful":false},"heard_at":1799139601.0,"dated_at":null,"report_age_s":0.0,"digests":[3442676243],"offline_since":null,"connection":null,"connected_at":null,"past_connections":[],"suspect":false,"revision":8,"plan":["moved"]}');
CREATE TABLE tasks (
        seq INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        finished_at REAL,
        retained INTEGER NOT NULL DEFAULT 1,
        record TEXT NOT NULL
    );
INSERT INTO "tasks" VALUES(1,'finished',1799139604.0,1,'{"id":"finished","client":"desk","digest":"838f945e20d9be62465ae52d","arrival":1799139603.0,"lat":47.62,"lon":-122.33,"requires":["medic"],"duration_s":600.0,"not_before":1799139603.0,"finish_by":1799143803.0,"note":null,"answer":"{\"op\":\"submit\",\"id\":\"finished\",\"outcome\":\"accepted\",\"phone\":\"p1\",\"booking\":1,\"start\":\"2027-01-05T09:03:16.434096Z\",\"end\":\"2027-01-05T09:13:16.434096Z\",\"distance_km\":1.112}","state":"done","revision":2,"changed_at":1799139604.0,"reason":null,"detail":null,"earliest_start":null,"phone":"p1","booking":1,"start":1799139796.4340963,"distance_km":1.1119508023346725,"booked_at":1799139603.0,"started_at":null,"moved_from":null,"refused_by":[],"move_tokens":[]}');
INSERT INTO "tasks" VALUES(2,'refused',1799139605.0,1,'{"id":"refused","client":"desk","digest":"eadf5c4c0135005ba55eb1e7","arrival":1799139605.0,"lat":47.62,"lon":-122.33,"requires":["diver"],"duration_s":600.0,"not_before":1799139605.0,"finish_by":1799143805.0,"note":null,"answer":"{\"op\":\"submit\",\"id\":\"refused\",\"outcome\":\"rejected\",\"reason\":\"no_capable_phone\",\"detail\":\"no phone has diver\"}","state":"rejected","revision":1,"changed_at":1799139605.0,"reason":"no_capable_phone","detail":"no phone has diver","earliest_start":null,"phone":null,"booking":0,"start":0.0,"distance_km":0.0,"booked_at":0.0,"started_at":null,"moved_from":null,"refused_by":[],"move_tokens":[]}');
INSERT INTO "tasks" VALUES(3,'moved',NULL,1,'{"id":"moved","client":"desk","digest":"eb0dca1947b3ed70c6fa1717","arrival":1799139606.0,"lat":47.62,"lon":-122.33,"requires":["medic"],"duration_s":600.0,"not_before":1799139606.0,"finish_by":1799143806.0,"note":"Tür 2","answer":"{\"op\":\"submit\",\"id\":\"moved\",\"outcome\":\"accepted\",\"phone\":\"p1\",\"booking\":1,\"start\":\"2027-01-05T09:01:06Z\",\"end\":\"2027-01-05T09:11:06Z\",\"distance_km\":0.0}","state":"assigned","revision":2,"changed_at":1799139607.0,"reason":"declined","detail":"p1 declined","earliest_start":null,"phone":"p2","booking":2,"start":1799141268.2091553,"distance_km":13.343409628023299,"booked_at":1799139607.0,"started_at":null,"moved_from":"p1","refused_by":["p1"],"move_tokens":[]}');
CREATE INDEX tasks_on_broker ON tasks (finished_at) WHERE retained;
CREATE INDEX events_of_task ON events (task);
COMMIT;
