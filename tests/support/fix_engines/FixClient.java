import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import quickfix.*;

/**
 * A QuickFIX/J initiator, driven line by line: "logon", "logout", "drop", or a message as "35=D|11=1|...".
 * It prints what the engine has accepted as IN, and what it sends as OUT.
 */
public class FixClient extends ApplicationAdapter {
    public static void main(String[] arguments) throws Exception {
        SessionSettings settings = new SessionSettings(arguments[0]);
        SessionID id = settings.sectionIterator().next();
        FixClient client = new FixClient();
        MessageFactory factory = new DefaultMessageFactory();
        new SocketInitiator(client, new MemoryStoreFactory(), settings, new FileLogFactory(settings), factory).start();
        Session session = Session.lookupSession(id);
        DataDictionary transport = new DataDictionary("FIXT11.xml");
        DataDictionary application = new DataDictionary("FIX50SP2.xml");

        BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.ISO_8859_1));
        for (String line = input.readLine(); line != null; line = input.readLine()) {
            if (line.equals("logon")) {
                session.logon();
            } else if (line.equals("logout")) {
                session.logout();
            } else if (line.equals("drop")) {
                session.disconnect("the cable was pulled", false);
                session.logout();
            } else {
                Message message = new Message();
                message.fromString(("8=FIXT.1.1|9=0|" + line + "|10=000|").replace('|', '\001'), transport, application, false);
                session.send(message);
            }
        }
        System.exit(0);
    }

    @Override
    public void onLogon(SessionID id) {
        System.out.println("IN 35=logon");
    }

    @Override
    public void onLogout(SessionID id) {
        System.out.println("IN 35=logout");
    }

    @Override
    public void toAdmin(Message message, SessionID id) {
        show("OUT", message);
    }

    @Override
    public void toApp(Message message, SessionID id) {
        show("OUT", message);
    }

    @Override
    public void fromAdmin(Message message, SessionID id) {
        show("IN", message);
    }

    @Override
    public void fromApp(Message message, SessionID id) {
        show("IN", message);
    }

    private static void show(String way, Message message) {
        System.out.println(way + " " + message.toString().replace('\001', '|'));
    }
}
